"""The l1-wavelet penalty of compressed sensing. Lustig et al., Magn Reson Med 2007;58:1182."""

import functools
from typing import Any

import numpy as np
import pywt

from stillheart.compute import kernel, over_range
from stillheart.kernels.axis_matrix import AxisMatrix
from stillheart.kernels.lanes import FLOATS, load_first, maximum, sqrt, store_first, swapped
from stillheart.priors.prior import Prior


class Wavelets(Prior):
    """weight x ||Psi x||_1 over the detail coefficients of an orthogonal wavelet transform.

    Each call shifts the image by another few voxels, so that no block pattern builds up; the shifts are seeded.
    """

    def __init__(self, weight: float, wavelet: str = "db2", levels: int = 3) -> None:
        self.weight, self._wavelet, self._levels = weight, wavelet, levels

    def value(self, image: np.ndarray) -> float:
        axes, levels = self._axes_and_levels(image)
        _, *details = pywt.wavedecn(image, self._wavelet, "periodization", levels, axes)
        return self.weight * float(sum(np.abs(band).sum(dtype=float) for level in details for band in level.values()))

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        axes, levels = self._axes_and_levels(image)
        offsets, self.calls = np.random.default_rng(self.calls).integers(0, 2**levels, 3), self.calls + 1
        margins = {axis: (int(offsets[axis]), -int(image.shape[axis] + offsets[axis]) % 2**levels) for axis in axes}
        return self._shrunk(image, margins, levels, step * self.weight) if levels else image

    def _axes_and_levels(self, image: np.ndarray) -> tuple[list[int], int]:
        axes = [axis for axis, size in enumerate(image.shape) if size > 1]
        return axes, min(self._levels, pywt.dwt_max_level(min(image.shape[axis] for axis in axes), self._wavelet))

    def _shrunk(self, image: np.ndarray, margins: dict[int, tuple[int, int]], levels: int, cut: float) -> np.ndarray:
        transforms = {axis: _one_level(self._wavelet, image.shape[axis], *pad) for axis, pad in margins.items()}
        for axis, (analysis, _) in transforms.items():
            image = analysis.apply(image, axis)
        corner = tuple(slice(-(-size // 2)) for size in image.shape)
        smooth = image[corner].copy()
        over_range(_soft_threshold, image.size, image.view(np.float32).reshape(-1), cut, least=100_000)
        image[corner] = self._shrunk(smooth, dict.fromkeys(margins, (0, 0)), levels - 1, cut) if levels > 1 else smooth
        for axis, (_, synthesis) in transforms.items():
            image = synthesis.apply(image, axis)
        return image


@functools.lru_cache(256)
def _one_level(wavelet: str, size: int, before: int, after: int) -> tuple[AxisMatrix, AxisMatrix]:
    """PyWavelets' transform of a mirrored line and its inverse, as matrices, which apply several times faster."""
    bands = np.vstack(pywt.dwt(np.eye(before + size + after), wavelet, "periodization", axis=0))
    padding = np.pad(np.eye(size), ((before, after), (0, 0)), "symmetric")
    inverse = pywt.idwt(*np.split(np.eye(len(bands)), 2), wavelet, "periodization", axis=0)
    return AxisMatrix(bands @ padding), AxisMatrix(inverse[before : before + size])


@kernel("(i8, i8, f4[::1], f8)")
def _soft_threshold(start: int, stop: int, floats: Any, cut: float) -> None:
    for at in range(2 * start, 2 * stop, FLOATS):
        values = load_first(floats, at, 2 * stop - at)
        magnitudes = sqrt(values * values + swapped(values * values))
        store_first(floats, at, 2 * stop - at, values * (1 - cut / maximum(magnitudes, cut + 1e-30)))
