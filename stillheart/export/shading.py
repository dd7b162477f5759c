"""The shading of surface coils, for taking it out of what people look at."""

import numpy as np
from scipy import ndimage

_CELL_MM, _ENVELOPE_MM, _SMOOTH_MM = (
    8.0,
    48.0,
    24.0,
)  # all near the heart has blood within half the envelope
_DARKEST = 0.4  # of the level in the middle; below it there is only noise to bring up


def shading_of(pixels: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    """Return the smoothed upper envelope (z, y, x) of magnitudes, as 1 in the middle. `voxel_mm` is along z, y, x."""
    counts = np.ceil(np.array(pixels.shape) * voxel_mm / _CELL_MM).astype(int).clip(1, pixels.shape)
    cell_mm = voxel_mm * pixels.shape / counts
    tents = [_tents(size, count) for size, count in zip(pixels.shape, counts, strict=True)]
    means = _along_each_axis(np.nan_to_num(pixels), [(own / own.sum(0)).T for own in tents])
    envelope = ndimage.maximum_filter(means, 2 * np.rint(_ENVELOPE_MM / cell_mm / 2).astype(int) + 1)
    envelope = ndimage.gaussian_filter(envelope, _SMOOTH_MM / cell_mm)
    return _along_each_axis((envelope / (envelope[*counts // 2] or 1)).clip(_DARKEST), tents)


def _tents(size: int, count: int) -> np.ndarray:
    """Return the matrix (size, count) of linear interpolation."""
    places = np.linspace(0, count - 1, size, dtype=np.float32)
    return (1 - np.abs(places[:, None] - np.arange(count, dtype=np.float32))).clip(0)


def _along_each_axis(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values
