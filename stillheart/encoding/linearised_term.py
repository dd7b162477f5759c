"""The data term about an image that is already close, at the price of one pass over the readouts."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from stillheart.encoding.block import Block
from stillheart.encoding.data_term import Quadratic, mean_curvature, weights_for
from stillheart.encoding.fourier import filtered
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Indexable
from stillheart.kernels.axis_matrix import regrid
from stillheart.kernels.vectors import inner
from stillheart.workers import HERE, Workers

_CELLS = 16  # across k-space; the density of samples varies no faster
_LEAST_CURVATURE = 0.5  # lone readouts have 1, and a step of over twice their inverse would amplify their streaks


@dataclass
class ReadoutSums:
    """All that a `LinearisedDataTerm` needs of readouts that it has been through, in the data's own units."""

    back_projection: np.ndarray
    """(z, y, x)."""
    density: np.ndarray
    """d on a few cells (z, y, x), with k = 0 in the middle."""
    noise_gain: float
    sample_weights: np.ndarray
    """(sample,): the mean of W along a readout of full weight."""


class LinearisedDataTerm(Quadratic):
    """It has the true value and gradient at x0, and the curvature M = F^-1 d F in the place of A^H W A.

    d(k) is the weight that the samples give to each part of k-space, so M lacks only the aliasing, and the error is
    that of x - x0. A step costs two FFTs of one volume, not two of every coil in every breathing state.
    """

    def __init__(
        self, samples: Samples, maps: np.ndarray, start: np.ndarray, workers: Workers = HERE,
        curvature: np.ndarray | None = None, before: ReadoutSums | None = None,
    ) -> None:  # fmt: skip
        """Non-Cartesian `samples`; `maps` is (*samples.shape, coil), and `start`, x0, is (z, y, x).

        `curvature` is as for `DataTerm`. Readouts that came `before` count too, though not in the value's constant.
        The new ones are weighted as those were, and the sum of both is scaled back to the same d.
        """
        model, image, shares = samples.model(maps), workers.share(start), samples.shares
        weights = np.outer(shares, before.sample_weights) if before else weights_for(model, samples.weights)
        density = _density(samples, weights * model.power[:, None].astype(np.float32))
        gradient, sums, *total = model.summed(_at, samples.data, weights, image, curvature is None, workers=workers)
        if (curvature := mean_curvature(total[0], sums[0]) if total else curvature) is not None:
            gradient *= 1 / curvature
        self.noise_gain = float(np.sqrt(sums[1]))
        self._density = _on_grid(before.density if before else density, samples.shape)
        modelled = self.normal(start)
        if before:
            share = np.float32(before.density.sum() / (before.density.sum() + density.sum()))
            gradient = share * (gradient + modelled - before.back_projection)
            self.noise_gain = float(share * np.hypot(self.noise_gain, before.noise_gain))
        self.back_projection = modelled - gradient
        self.constant = sums[2] / 2 + (inner(start, self.back_projection) - inner(start, gradient)) / 2
        self.sums = None
        """For a longer part of the scan. A term that has itself gone on from sums gives none."""
        if not before:
            self.sums = ReadoutSums(
                self.back_projection.copy(), density, self.noise_gain, weights.sum(0) / shares.sum()
            )

    def normal(self, image: np.ndarray) -> np.ndarray:
        return filtered(image, self._density)


def _at(
    block: Block, _: np.ndarray, data: Indexable, image: np.ndarray | None, with_curvature: bool
) -> list[np.ndarray]:
    residual = block.residual(image, data)
    sums = [block.adjoint(residual), np.array([1, block.noise_power(), inner(residual, residual)])]
    return [*sums, block.curvature()] if with_curvature else sums


def _density(samples: Samples, weights: np.ndarray) -> np.ndarray:
    some, cells = slice(None, None, len(weights) // 1500 + 1), np.minimum(_CELLS, samples.shape)
    place = np.rint(samples.trajectory[some][..., ::-1] * cells + cells // 2).astype(int).reshape(-1, 3) % cells
    sums = np.bincount(np.ravel_multi_index(tuple(place.T), cells), weights[some].ravel(), cells.prod())
    density = sums.reshape(cells) * (cells.prod() * len(weights) / len(weights[some]))
    return np.asarray(ndimage.gaussian_filter(density, 0.7, mode="wrap"))


def _on_grid(density: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """d, (z, y, x), in the FFT's own order."""
    return np.asarray(fft.ifftshift(regrid(density.clip(_LEAST_CURVATURE, 1), shape)), np.float32)
