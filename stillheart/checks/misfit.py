"""How well one breathing body explains the middle of k-space, in readouts that it was not fitted to."""

from dataclasses import dataclass

import numpy as np

from stillheart.encoding.back_end import Nufft
from stillheart.encoding.density import preconditioner
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid

_WIDENING = 2.2  # fields of view, which hold an adult's arms
_SIDE = 20  # so coarse that a breath changes the body linearly; on a finer grid deep breaths would hide faults
_ITERATIONS = 6
_FADING = 2.0  # tissue's power falls at least so far along that quarter
_REACH = 0.35  # cycles a voxel; the grid's very edge is fitted slowly


@dataclass
class Misfit:
    """Energies (readout, sample, coil) of 3D spokes, weighted by k^2 as an image sums them."""

    residual: np.ndarray
    """Of y - A x."""
    predicted: np.ndarray
    """Of A x."""

    @property
    def share(self) -> float:
        """The RMS of the residual over that of the prediction."""
        return float(np.sqrt(max(self.residual.sum(), 0) / (self.predicted.sum() or 1)))

    def by(self, groups: np.ndarray, axis: int) -> np.ndarray:
        """Return `share` for each group, from 0, of the places along an axis. It is NaN for an empty group."""
        others = tuple({0, 1, 2} - {axis})
        residual, predicted = (np.bincount(groups, part.sum(others)) for part in (self.residual, self.predicted))
        return np.sqrt(residual.clip(0) / np.where(predicted > 0, predicted, np.nan))


@dataclass
class CoarseBody:
    """Each coil's image sum_j c_j x_j of the whole body, for courses c. With no coil maps, no coil's fault can hide."""

    images: np.ndarray
    """x: (course, z, y, x, coil), complex64."""
    grid: Grid

    @staticmethod
    def grid_for(fov_mm: float) -> Grid:
        """Return the grid for a scan, whose k-space 630 spokes fill."""
        return Grid((_SIDE,) * 3, np.full(3, _WIDENING * fov_mm / _SIDE))

    @classmethod
    def fitted_to(cls, samples: Samples, courses: np.ndarray, grid: Grid) -> "CoarseBody":
        """Seek argmin ||W^(1/2) (sum_j c_j A x_j - y)||^2 by steepest descent, in each image by turns.

        `samples` are cut to the grid's resolution, and the `courses` (course, readout) are about orthogonal.
        """
        trajectory = samples.model().on(grid).trajectory
        weights, transform = preconditioner(trajectory, grid.shape)[..., None], Nufft(trajectory[:], grid.shape)
        rest = samples.corrected_data().copy()
        images = np.zeros((len(courses), *grid.shape, rest.shape[2]), np.complex64)
        for image, course in list(zip(images, courses[..., None, None], strict=True)) * _ITERATIONS:
            change = course * transform.forward(gradient := transform.adjoint(weights * course * rest))
            step = np.float32(np.vdot(weights * change, rest).real / (np.vdot(weights * change, change).real or 1))
            image += step * gradient
            rest -= step * change
        return cls(images, grid)

    def misfit_to(self, samples: Samples, courses: np.ndarray) -> Misfit:
        """Predict other readouts. Where the noise is known, what it alone would leave is not counted."""
        k = samples.model().on(self.grid).trajectory[:]
        radius, transform = np.linalg.norm(k, axis=-1), Nufft(k, self.grid.shape)
        predicted = (courses[..., None, None] * np.array([transform.forward(image) for image in self.images])).sum(0)
        weights = (np.square(radius) * (radius < _REACH))[..., None]
        residual = np.square(np.abs(samples.corrected_data() - predicted)) - (samples.noise_sigma or 0) ** 2
        return Misfit(weights * residual, weights * np.square(np.abs(predicted)))


def noise_floor(outer: np.ndarray) -> float:
    """Return a lower bound on the noise's RMS, from the outer quarter (readout, sample, coil) of whole spokes.

    Tissue lies within the band of an oversampled readout, is alike in neighbouring coils, and fades outwards.
    """

    def weakest(samples: np.ndarray) -> float:
        rough = np.diff(samples, 2, axis=1).reshape(-1, samples.shape[2]).astype(complex) / np.sqrt(6)
        powers = np.linalg.eigvalsh(rough.conj().T @ rough / len(rough))
        return float(powers[powers >= 1e-9 * powers[-1]][0])

    inner, _, end = map(weakest, np.array_split(outer, 3, axis=1))
    return float(np.sqrt(max(end - max(inner - end, 0) / (_FADING - 1), 0)))
