"""The part of a cine that beats. Everything else is the same in all phases, and needs no work in each."""

import functools

import numpy as np
from scipy import ndimage

from stillheart.kernels.cell_fft import fast_size

Box = tuple[slice, ...]
_POOLED_MM = 6.0
# Shares of the largest variance. A spiral's ghosts of the heart reach 0.06, so less counts only near what is sure.
_SURE, _FAINT, _NEAR_MM = 0.08, 0.02, 15.0
_MARGIN_MM = 12.0


def beating_box(cine: np.ndarray, voxel_mm: np.ndarray) -> Box:
    """About the voxels of `cine` (phase, z, y, x) whose variance along the beat stands out. `voxel_mm` is x, y, z."""
    variance = ndimage.gaussian_filter(cine.var(0), _POOLED_MM / voxel_mm[::-1])
    variance -= np.median(variance)
    (sure,) = ndimage.find_objects(1 * (variance >= _SURE * variance.max()))
    near = grown(sure, _NEAR_MM / voxel_mm[::-1], variance.shape)
    (box,) = ndimage.find_objects(1 * (variance[near] >= _FAINT * variance.max()))
    return grown(placed(box, near), _MARGIN_MM / voxel_mm[::-1], variance.shape)


def grown(box: Box, margins: np.ndarray, shape: tuple[int, ...]) -> Box:
    """By `margins` (z, y, x) voxels on each side, as far as `shape` allows."""
    sides = zip(box, np.ceil(margins).astype(int).tolist(), shape, strict=True)
    return tuple(slice(max(span.start - margin, 0), min(span.stop + margin, n)) for span, margin, n in sides)


def with_fast_sides(box: Box, shape: tuple[int, ...]) -> Box:
    """Grown to sizes that suit the FFT, as far as `shape` allows."""
    sides = [min(fast_size(span.stop - span.start), n) for span, n in zip(box, shape, strict=True)]
    starts = (min(span.start, n - side) for span, n, side in zip(box, shape, sides, strict=True))
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))


def placed(box: Box, within: Box) -> Box:
    """A box of the image at `within`, in the indices that `within` has."""
    return tuple(slice(out.start + inner.start, out.start + inner.stop) for inner, out in zip(box, within, strict=True))


def on_finer_grid(box: Box, coarse: tuple[int, ...], fine: tuple[int, ...]) -> Box:
    """The same part of one field of view."""

    def index(place: int, old: int, new: int) -> int:
        return {0: 0, old: new}.get(place, round((place - old // 2) * new / old) + new // 2)

    return tuple(slice(index(s.start, *n), index(s.stop, *n)) for s, *n in zip(box, coarse, fine, strict=True))


def fade_within(box: Box, shape: tuple[int, ...], voxel_mm: np.ndarray) -> np.ndarray:
    """(z, y, x) over `box`: 1, but for a fall to 0 across the margin at each side that lies inside `shape`."""
    ramps = []
    for span, n, step_mm in zip(box, shape, voxel_mm[::-1], strict=True):
        index, ends = np.arange(span.start, span.stop) + 0.5, {span.start, span.stop} - {0, n}
        distance_mm = functools.reduce(np.minimum, (np.abs(index - end) * step_mm for end in ends), index + np.inf)
        ramps.append(np.sin(np.pi / 2 * (distance_mm / _MARGIN_MM).clip(0, 1), dtype=np.float32) ** 2)
    return functools.reduce(np.multiply.outer, ramps)
