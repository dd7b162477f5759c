"""A series that was solved on a coarser grid, brought to the image's own.

Outer k-space is too thinly sampled in one frame to be worth iterating on, but all beats together fill it. So it is
gridded once for the mean image, and once for each leading component of the beat.
"""

import functools
from dataclasses import dataclass

import numpy as np

from stillheart.compute import in_pieces
from stillheart.encoding.back_projection import back_projection, residual_back_projections
from stillheart.encoding.coil_maps import normalised
from stillheart.encoding.density import density_weights
from stillheart.encoding.fourier import filtered, middle, relative_radius
from stillheart.encoding.oversampling import without_oversampling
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


def fine_detail(
    binned: Binned, coarse_shape: tuple[int, ...], box: tuple[slice, ...], cine: np.ndarray, maps: np.ndarray,
    workers: Workers = HERE, beating: Box | None = None,
) -> FineDetail:  # fmt: skip
    """`cine` (phase, z, y, x) and `maps` (z, y, x, coil) cover `box` of a coarse grid over `binned`'s field of view.

    With y' = y - A m what the mean m leaves, component j is P sum_n V_c(n)j A_n^H w_n y'_n over the readouts n of P
    phases, for density weights w. It is denoised together with its coarse part, whose edges guide it. If only the
    part `beating` of the cine changes, the components are gridded only there.
    """
    ratio, mean = np.divide(binned.samples.shape, coarse_shape), cine.mean(0)
    samples = without_oversampling(binned.samples, _MARGIN * _HANDOVER[0] / 2 / float(ratio.max()))
    courses, components = principal_components(cine - mean, _COMPONENTS)
    lifted = functools.partial(refined, shape=samples.shape, box=box, sides=coarse_shape)
    whole_maps = np.zeros((*coarse_shape, maps.shape[3]), np.complex64)
    whole_maps[box] = maps
    model = samples.model(normalised(regrid(whole_maps, samples.shape)))
    heart = (
        on_finer_grid(placed(beating, box), coarse_shape, samples.shape) if beating else middle(*[samples.shape] * 2)
    )
    weights = density_weights(samples.trajectory, samples.shape, samples.weights, _DENSITY_ITERATIONS)
    squares = np.square(2 * ratio[::-1] / (_MARGIN * _HANDOVER[0]), dtype=np.float32)
    weights /= model.power.clip(1e-12)[:, None].astype(np.float32)

    def keep_outer(rows: np.ndarray, readouts: np.ndarray) -> None:
        rows *= np.square(model.trajectory[readouts]) @ squares > 1

    in_pieces(keep_outer, weights, np.arange(len(weights)))
    images = np.zeros((1 + len(components), *samples.shape), np.complex64)
    rough = back_projection(model, samples.data, weights, workers)
    images[0], explained = _detail(lifted(mean), rough, ratio, _MEAN_WEIGHT)
    gains = binned.phases * courses[binned.cardiac].T
    fade = fade_within(heart, samples.shape, samples.voxel_mm)
    for index, rough in enumerate(
        residual_back_projections(model, samples.data, weights, explained, gains, heart, workers)
    ):
        smooth = lifted(components[index], into=heart)
        images[1 + index][heart] = _detail(smooth, rough * fade, ratio, _COMPONENT_WEIGHT)[0] * fade
    return FineDetail(images, np.c_[np.ones(len(courses), np.float32), courses])


def _detail(smooth: np.ndarray, rough: np.ndarray, ratio: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The denoised detail, and the whole image before denoising."""
    whole = filtered(rough - smooth, outer := _outer_share(rough.shape, ratio))
    sparse = np.abs(whole[::3, ::3, ::3][rough[::3, ::3, ::3] != 0])
    noise = float(np.median(sparse)) / np.sqrt(np.log(2)) if sparse.size else 0.0
    whole += smooth
    return filtered(TotalVariation(weight * noise, 8).prox(whole, 1) - smooth, np.sqrt(outer)), whole


def _outer_share(shape: tuple[int, ...], ratio: np.ndarray) -> np.ndarray:
    """(z, y, x) in the FFT's order, from 0 where the coarse grid holds k-space to 1 beyond it."""
    reach = relative_radius(shape, 0.5 / ratio)
    rise = ((reach - _HANDOVER[0]) / (_HANDOVER[1] - _HANDOVER[0])).clip(0, 1)
    return np.asarray(rise * rise * (3 - 2 * rise))
