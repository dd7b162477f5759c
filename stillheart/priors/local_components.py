"""A cine as a few courses over the beat in each small block, each with a few spatial frequencies."""

import functools

import numpy as np
from scipy import fft, ndimage

from stillheart.compute import in_parallel
from stillheart.priors.prior import Prior

_SIDE = 8  # voxels; 6 gives the same error and takes longer
_POOLED = 0.8  # a coefficient's power is judged with that of its neighbours, within about this many frequencies
_THRESHOLD = 5.0  # sets the unit of `weight`, so that the usual 0.3 to 0.5 suits this prior too
_TRANSFORM = fft.dct(np.eye(_SIDE, dtype=np.float32), norm="ortho", axis=0)
_POOLING = ndimage.gaussian_filter1d(np.eye(_SIDE, dtype=np.float32), _POOLED, axis=0)


class LocalComponents(Prior):
    """Shrinks each block's coefficients q by max(0, 1 - ((5 weight)^2 / mean |q|^2)^2).

    Without the outer square that is a Wiener filter, whose loss from strong coefficients grows with each call.
    q are the spatial cosine transforms of the block's principal components along the beat. A still block keeps its mean
    alone, and a valve's keeps as many components as it needs. The blocks shift from call to call.
    After Zhang et al., Magn Reson Med 2015;73:655, and Maggioni et al., IEEE Trans Image Process 2013;22:119.
    """

    is_temporal = True

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        """Denoise a series (respiratory, cardiac, z, y, x) in place. All breaths share each block's components."""
        if not self.weight:
            return image
        shifts = np.random.default_rng(self.calls).integers(_SIDE, size=3)
        self.calls += 1
        margins = [(shift, -(shift + n) % _SIDE) for shift, n in zip(shifts, image.shape[2:], strict=True)]
        inside = tuple(slice(shift, shift + n) for shift, n in zip(shifts, image.shape[2:], strict=True))
        padded = np.pad(image.reshape(-1, *image.shape[2:]), [(0, 0), *margins], "symmetric")
        slabs = np.split(padded, padded.shape[1] // _SIDE, axis=1)
        in_parallel(functools.partial(_shrink, np.float32(_THRESHOLD * self.weight * step)), slabs)
        image[:] = padded[:, *inside].reshape(image.shape)
        return image


def _shrink(threshold: np.float32, slab: np.ndarray) -> None:
    """Works in place on one layer of blocks (phase, side, y, x)."""
    phases, rows, columns = len(slab), slab.shape[2] // _SIDE, slab.shape[3] // _SIDE
    parts = slab.view(np.float32).reshape(phases, _SIDE, rows, _SIDE, columns, _SIDE, 2).transpose(2, 4, 0, 6, 1, 3, 5)
    blocks = parts.reshape(rows * columns, phases, -1)
    changes = blocks - blocks.mean(1, keepdims=True)
    covariance = changes @ changes.swapaxes(1, 2)
    covariance += np.trace(covariance, axis1=1, axis2=2)[:, None, None]  # which makes the mean a component of its own
    courses = np.linalg.eigh(covariance)[1]
    coefficients = _along_each_axis(_TRANSFORM, courses.swapaxes(1, 2) @ blocks).reshape(-1, 2, _SIDE**3)
    power = _along_each_axis(_POOLING, np.square(coefficients[:, 0]) + np.square(coefficients[:, 1]))
    coefficients *= (1 - np.square(threshold**2 / np.maximum(power, threshold**2)))[:, None]
    parts[...] = (courses @ _along_each_axis(_TRANSFORM.T, coefficients).reshape(blocks.shape)).reshape(parts.shape)


def _along_each_axis(matrix: np.ndarray, cubes: np.ndarray) -> np.ndarray:
    along_x = cubes.reshape(-1, _SIDE) @ matrix.T
    along_y = matrix @ along_x.reshape(-1, _SIDE, _SIDE)
    return (matrix @ along_y.reshape(-1, _SIDE, _SIDE**2)).reshape(cubes.shape)
