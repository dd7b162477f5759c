"""A series that was solved on a coarser grid, brought to the image's own.

Outer k-space is too thinly sampled in one frame to be worth iterating on, but all beats together fill it. So it is
gridded once for the mean image, and once for each leading component of the beat.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stillheart.compute import in_pieces
from stillheart.encoding.back_projection import back_projection, residual_back_projections
from stillheart.encoding.coil_maps import normalised
from stillheart.encoding.density import density_weights
from stillheart.encoding.fourier import filtered, middle, relative_radius
from stillheart.encoding.oversampling import without_oversampling
from stillheart.encoding.signal_model import SignalModel
from stillheart.encoding.terms import Grid
from stillheart.kernels.axis_matrix import refined, regrid
from stillheart.priors import TotalVariation
from stillheart.priors.temporal_components import principal_components
from stillheart.recon.five_d.beating_box import Box, fade_within, on_finer_grid, placed
from stillheart.recon.five_d.binned import Binned
from stillheart.workers import HERE, Workers

_HANDOVER = (0.7, 0.95)  # of the coarse grid's largest k: from here to there, gridding takes over
_MARGIN = 0.9  # of the first of those: nearer samples are not gridded
_DENSITY_ITERATIONS = 1  # all beats together are dense, so their density is smooth; a second changes no error
_COMPONENTS = 3  # fainter ones have no detail above the noise
# Of total variation, in units of each gridded image's own noise. The mean's detail is mostly anatomy, and is only
# touched. A component's is mostly streaks, which flat regions lose at about this weight.
_MEAN_WEIGHT, _COMPONENT_WEIGHT = 0.15, 0.6


@dataclass
class GriddedDetail:
    """The outer k-space of a series before denoising, from which a longer part of the scan can go on."""

    mean: np.ndarray
    """(z, y, x), complex64."""
    components: Sequence[np.ndarray]
    """Each over the box that beats."""
    courses: np.ndarray
    """V: (phase, component)."""
    sample_weights: np.ndarray
    """(sample,): the mean density weight along a readout of full weight."""
    total_weight: float
    """The sum of the readouts' own weights."""


@dataclass
class FineDetail:
    """Frame c is U x_c + h_0 + sum_j V_cj h_j, with U the interpolation and V the courses of the components."""

    images: np.ndarray
    """h: (1 + component, z, y, x), complex64."""
    courses: np.ndarray
    """(phase, 1 + component); the first column is 1."""

    def of_phase(self, phase: int) -> np.ndarray:
        """(z, y, x), to be added to the interpolated frame."""
        floats = self.courses[phase] @ self.images.view(np.float32).reshape(len(self.images), -1)
        return floats.view(np.complex64).reshape(self.images.shape[1:])

    def of_the_beat(self, box: Box) -> "FineDetail":
        """Without h_0, and for a part of the image."""
        return FineDetail(np.ascontiguousarray(self.images[1:, *box]), self.courses[:, 1:])


@dataclass
class TwoGrids:
    """A cine on a coarse grid, and the finer grid of the same field of view that its detail lies on."""

    cine: np.ndarray
    """(phase, z, y, x) over `box` of the coarse grid."""
    maps: np.ndarray
    """(z, y, x, coil) over the same box."""
    box: Box
    coarse_shape: tuple[int, ...]
    fine: Grid
    beating: Box | None = None
    """The part of the cine that changes, if not all. Its components are gridded only there."""

    def gridded(self, binned: Binned, before: GriddedDetail | None = None, workers: Workers = HERE) -> GriddedDetail:
        """Grid the mean m, and with y' = y - A m each component j as P sum_n V_c(n)j A_n^H w_n y'_n.

        The sum is over the readouts n of P phases, and w are density weights. Readouts that came after those `before`
        are weighted as those were, and count by their share of all.
        """
        samples = without_oversampling(binned.samples, _MARGIN * _HANDOVER[0] / 2 / float(self._ratio.max()))
        maps, total = np.zeros((*self.coarse_shape, self.maps.shape[3]), np.complex64), float(samples.shares.sum())
        maps[self.box] = self.maps
        model, smooth = samples.model(normalised(regrid(maps, samples.shape))), self._lifted(self.cine.mean(0))
        courses = before.courses if before else principal_components(self.cine - self.cine.mean(0), _COMPONENTS)[0]
        gains, hearts = binned.phases * courses[binned.cardiac].T, [self._heart] * courses.shape[1]
        if before is None:
            weights = density_weights(samples.trajectory, samples.shape, samples.weights, _DENSITY_ITERATIONS)
            by_sample = weights.sum(0) / total
            mean = back_projection(model, samples.data, self._outer(weights, model), workers)
            explained = self._joined(smooth, mean)[0]
            components = residual_back_projections(model, samples.data, weights, explained, gains, hearts, workers)
            return GriddedDetail(mean, components, courses, by_sample, total)
        share = before.total_weight / (total := total + before.total_weight)
        weights = self._outer(np.outer(samples.shares, by_sample := share * before.sample_weights), model)
        explained, gains = self._joined(smooth, before.mean)[0], np.insert(gains, 0, 1, axis=0)
        boxes = [middle(samples.shape, samples.shape), *hearts]
        change, *added = residual_back_projections(model, samples.data, weights, explained, gains, boxes, workers)
        components = [share * old + new for old, new in zip(before.components, added, strict=True)]
        return GriddedDetail(before.mean + change, components, courses, by_sample, total)

    def denoised(self, gridded: GriddedDetail) -> FineDetail:
        """Each image is denoised together with its coarse part, whose edges guide it."""
        mean, heart = self.cine.mean(0), self._heart
        images = np.zeros((1 + len(gridded.components), *self.fine.shape), np.complex64)
        images[0] = self._detail(self._lifted(mean), gridded.mean, _MEAN_WEIGHT)
        fade, courses = fade_within(heart, self.fine.shape, self.fine.voxel_mm), gridded.courses
        for image, rough, shares in zip(images[1:], gridded.components, np.linalg.pinv(courses), strict=True):
            smooth = self._lifted(np.tensordot(shares, self.cine - mean, 1), heart)
            image[heart] = self._detail(smooth, rough * fade, _COMPONENT_WEIGHT) * fade
        return FineDetail(images, np.c_[np.ones(len(courses), np.float32), courses])

    @property
    def _ratio(self) -> np.ndarray:
        return np.divide(self.fine.shape, self.coarse_shape)

    @property
    def _heart(self) -> Box:
        shape = self.fine.shape
        return (
            on_finer_grid(placed(self.beating, self.box), self.coarse_shape, shape)
            if self.beating
            else middle(shape, shape)
        )

    def _lifted(self, coarse: np.ndarray, into: Box = (slice(None),) * 3) -> np.ndarray:
        return refined(coarse, self.fine.shape, self.box, self.coarse_shape, into)

    def _outer(self, weights: np.ndarray, model: SignalModel) -> np.ndarray:
        """In place: over each readout's power, and 0 where the coarse grid has the sample."""
        squares = np.square(2 * self._ratio[::-1] / (_MARGIN * _HANDOVER[0]), dtype=np.float32)
        weights /= model.power.clip(1e-12)[:, None].astype(np.float32)

        def keep_outer(rows: np.ndarray, readouts: np.ndarray) -> None:
            rows *= np.square(model.trajectory[readouts]) @ squares > 1

        in_pieces(keep_outer, weights, np.arange(len(weights)))
        return weights

    def _joined(self, smooth: np.ndarray, rough: np.ndarray) -> tuple[np.ndarray, float]:
        """The image with the inner k-space of `smooth` and the outer of `rough`, and the noise of the latter."""
        outer = filtered(rough - smooth, _outer_share(rough.shape, self._ratio))
        sparse = np.abs(outer[::3, ::3, ::3][rough[::3, ::3, ::3] != 0])
        return np.add(outer, smooth, out=outer), float(np.median(sparse)) / np.sqrt(np.log(2)) if sparse.size else 0.0

    def _detail(self, smooth: np.ndarray, rough: np.ndarray, weight: float) -> np.ndarray:
        whole, noise = self._joined(smooth, rough)
        detail = TotalVariation(weight * noise, 8).prox(whole, 1) - smooth
        return filtered(detail, np.sqrt(_outer_share(rough.shape, self._ratio)))


def _outer_share(shape: tuple[int, ...], ratio: np.ndarray) -> np.ndarray:
    """(z, y, x) in the FFT's order, from 0 where the coarse grid holds k-space to 1 beyond it."""
    reach = relative_radius(shape, 0.5 / ratio)
    rise = ((reach - _HANDOVER[0]) / (_HANDOVER[1] - _HANDOVER[0])).clip(0, 1)
    return np.asarray(rise * rise * (3 - 2 * rise))
