"""The data term about an image that is already close, at the price of one pass over the readouts."""

import functools
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import fft, ndimage

from stillheart.encoding.displacement import regrid
from stillheart.encoding.fourier import filtered
from stillheart.encoding.operators import NonCartesianOperator, added, preconditioning_weights
from stillheart.encoding.rows import ChosenRows
from stillheart.encoding.samples import Samples
from stillheart.encoding.warp import Warp
from stillheart.workers import HERE, Workers

_CELLS = 16  # across k-space
_LEAST_CURVATURE = 0.5  # lone readouts have 1, and a step of over twice their inverse would amplify their streaks


class Linearised:
    """An `Encoding` with the true gradient g at x0, and the curvature M = F^-1 d F in the place of A^H W A.

    d(k) is the weight that the samples give to each part of k-space, so M lacks only the aliasing, and the error is
    that of x - x0. A step costs two FFTs of one volume, not two of every coil in every breathing state.
    """

    def __init__(self, samples: Samples, maps: np.ndarray, start: np.ndarray, workers: Workers = HERE) -> None:
        """Non-Cartesian `samples`; `maps` is (*samples.shape, coil), and `start`, x0, is (z, y, x)."""
        weights, shared = preconditioning_weights(samples), (workers.share(maps), workers.share(start))
        self._curvature = _curvature(samples, weights)
        self.noise_gain = float(np.sqrt(np.vecdot(weights, weights).sum(dtype=float)))
        lazy = replace(samples, data=cast(np.ndarray, ChosenRows(samples.data, np.arange(len(weights)))))

        def of_state(state: int) -> tuple[np.ndarray, np.ndarray]:
            chosen, part = lazy.of_state(state)
            warp = samples.deformation and samples.deformation.warp(state, samples.shape, samples.voxel_mm)
            return workers.run(_gradient, part, weights[chosen], warp, *shared)

        gradient, crowding = functools.reduce(added, workers.in_turn(of_state, samples.states))
        gradient *= 1 / np.maximum(crowding / np.float32(len(samples.states)), 1, dtype=np.float32)
        self.back_projection = self.normal(start) - gradient

    def normal(self, image: np.ndarray) -> np.ndarray:
        return filtered(image, self._curvature)


def _gradient(
    samples: Samples, weights: np.ndarray, warp: Warp | None, maps: np.ndarray, image: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    operator = NonCartesianOperator(samples, maps, weights)
    misfit = samples.data[:]  # a copy, since they are read on demand
    misfit *= -operator.root_weights[..., None]
    gradient = operator.adjoint(operator.forward(warp.forward(image) if warp else image, add_to=misfit))
    return (warp.adjoint(gradient), warp.crowding(image.shape)) if warp else (gradient, np.ones(1, np.float32))


def _curvature(samples: Samples, weights: np.ndarray) -> np.ndarray:
    """d, (z, y, x), in the FFT's own order."""
    some, cells = slice(None, None, len(weights) // 1500 + 1), np.minimum(_CELLS, samples.shape)
    place = np.rint(samples.trajectory[some][..., ::-1] * cells + cells // 2).astype(int).reshape(-1, 3) % cells
    sums = np.bincount(np.ravel_multi_index(tuple(place.T), cells), weights[some].ravel(), cells.prod())
    density = sums.reshape(cells) * (cells.prod() * len(weights) / len(weights[some]))
    smooth = ndimage.gaussian_filter(density, 0.7, mode="wrap").clip(_LEAST_CURVATURE, 1)
    return np.asarray(fft.ifftshift(regrid(smooth, samples.shape)), np.float32)
