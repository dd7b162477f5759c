"""A series that was solved on a coarser grid, brought to the image's own.

Outer k-space is too thinly sampled in one frame to be worth iterating on, but all beats together fill it. So it is
gridded once for the mean image, and once for each leading component of the beat.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from stillheart.compute import in_parallel
from stillheart.encoding.axis_matrix import refined
from stillheart.encoding.coil_maps import normalised
from stillheart.encoding.density import density_weights
from stillheart.encoding.displacement import Displacement, phase_ramps, regrid
from stillheart.encoding.fourier import filtered
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.operators import added
from stillheart.encoding.oversampling import without_oversampling
from stillheart.encoding.samples import Samples
from stillheart.encoding.warp import Warp
from stillheart.solvers.binned import Binned
from stillheart.solvers.temporal_components import principal_components
from stillheart.solvers.total_variation import TotalVariation
from stillheart.workers import HERE, Workers

_HANDOVER = (0.7, 0.95)  # of the coarse grid's largest k: from here to there, gridding takes over
_MARGIN = 0.9  # of the first of those: nearer samples are not gridded
_PART_SAMPLES, _BLOCK_SAMPLES = 12_000_000, 200_000
_MEAN_WEIGHT = 0.15  # of total variation, in units of each gridded image's own noise
_WEIGHTS = (0.5, 0.6, 0.7)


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


def fine_detail(
    binned: Binned, coarse_shape: tuple[int, ...], box: tuple[slice, ...], cine: np.ndarray, maps: np.ndarray,
    workers: Workers = HERE,
) -> FineDetail:  # fmt: skip
    """`cine` (phase, z, y, x) and `maps` (z, y, x, coil) cover `box` of a coarse grid over `binned`'s field of view.

    With y' = y - A m what the mean m leaves, component j is P sum_n V_c(n)j A_n^H w_n y'_n over the readouts n of P
    phases, for density weights w. It is denoised together with its coarse part, whose edges guide it.
    """
    ratio, mean = np.divide(binned.samples.shape, coarse_shape), cine.mean(0)
    samples = without_oversampling(binned.samples, _MARGIN * _HANDOVER[0] / 2 / float(ratio.max()))
    courses, components = principal_components(cine - mean, len(_WEIGHTS))
    lifted = functools.partial(refined, shape=samples.shape, box=box, sides=coarse_shape)
    whole_maps = np.zeros((*coarse_shape, maps.shape[3]), np.complex64)
    whole_maps[box] = maps
    shared_maps = workers.share(normalised(regrid(whole_maps, samples.shape)))
    weights = density_weights(samples.trajectory, samples.shape, samples.weights, iterations=4)
    outer = _outer_share(samples.shape, ratio)

    def gridded(gains: np.ndarray, explained: np.ndarray | None) -> list[np.ndarray]:
        def of_part(job: tuple[int, np.ndarray]) -> list[np.ndarray]:
            state, chosen = job
            warp = samples.deformation and samples.deformation.warp(state, samples.shape, samples.voxel_mm)
            part = samples.subset(chosen).of_state(state)[1]
            return workers.run(_gridded, part, weights[chosen], gains[:, chosen], ratio, warp, shared_maps, explained)

        return functools.reduce(added, workers.in_turn(of_part, _parts(samples)))

    images = np.empty((1 + len(components), *samples.shape), np.complex64)
    smooth, rough = lifted(mean), gridded(np.ones((1, len(weights)), np.float32), None)[0]
    images[0], explained = _detail(smooth, rough, outer, _MEAN_WEIGHT)
    del smooth, rough
    for index, rough in enumerate(gridded(binned.phases * courses[binned.cardiac].T, workers.share(explained))):
        images[1 + index] = _detail(lifted(components[index]), rough, outer, _WEIGHTS[index])[0]
    return FineDetail(images, np.c_[np.ones(len(courses), np.float32), courses])


def _parts(samples: Samples) -> Iterator[tuple[int, np.ndarray]]:
    """Each state with its readouts, in pieces that bound the memory."""
    count, length = samples.data.shape[:2]
    for state in samples.states:
        own = np.flatnonzero(samples.deformation.state == state) if samples.deformation else np.arange(count)
        yield from ((state, piece) for piece in np.array_split(own, -(-len(own) * length // _PART_SAMPLES)))


def _gridded(
    samples: Samples, weights: np.ndarray, gains: np.ndarray, ratio: np.ndarray, warp: Warp | None, maps: np.ndarray,
    explained: np.ndarray | None,
) -> list[np.ndarray]:  # fmt: skip
    """An image of one state's outer samples, less what is `explained`, for each row of `gains`."""
    k, data, ramps, weights, counts = _outer_samples(samples, weights, ratio)
    transform = Nufft(k, samples.shape)
    del k
    if explained is not None:
        transform.forward(-(warp.forward(explained) if warp else explained), maps, ramps.conj(), add_to=data)
    ramps *= weights
    images = (transform.adjoint(data, maps, ramps * np.repeat(row, counts)) for row in gains)
    return [warp.adjoint(image) if warp else image for image in images]


def _outer_samples(samples: Samples, weights: np.ndarray, ratio: np.ndarray) -> tuple[np.ndarray, ...]:
    """Their k, data, phase ramps and weights, each along one axis of samples; and how many each readout has."""
    blocks = np.array_split(np.arange(len(weights)), -(-weights.size // _BLOCK_SAMPLES))
    shifts_mm = (samples.displacement or Displacement(np.zeros((1, len(weights), 3)))).shifts_mm[0]
    squares = np.square(2 * ratio[::-1] / (_MARGIN * _HANDOVER[0]), dtype=np.float32)
    masks = in_parallel(lambda block: np.square(samples.trajectory[block]) @ squares > 1, blocks)
    starts = np.cumsum([0, *map(np.count_nonzero, masks)])
    k, data = np.empty((starts[-1], 3), np.float32), np.empty((starts[-1], samples.data.shape[2]), np.complex64)
    ramps, kept_weights = np.empty(len(k), np.complex64), np.empty(len(k), np.float32)

    def fill(n: int) -> None:
        block, own = blocks[n], samples.trajectory[blocks[n]]
        sources = own, samples.data[block], phase_ramps(own, shifts_mm[block] / samples.voxel_mm), weights[block]
        for source, target in zip(sources, (k, data, ramps, kept_weights), strict=True):
            flat = source.reshape(-1, *source.shape[2:])
            np.take(flat, np.flatnonzero(masks[n]), 0, target[starts[n] : starts[n + 1]], "clip")

    in_parallel(fill, range(len(blocks)))
    return k, data, ramps, kept_weights, np.concatenate([mask.sum(1) for mask in masks])


def _detail(smooth: np.ndarray, rough: np.ndarray, outer: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The denoised detail, and the whole image before denoising."""
    whole = filtered(rough - smooth, outer)
    sparse = np.abs(whole[::3, ::3, ::3][rough[::3, ::3, ::3] != 0])
    noise = float(np.median(sparse)) / np.sqrt(np.log(2)) if sparse.size else 0.0
    whole += smooth
    return filtered(TotalVariation(weight * noise, 8)(whole, 1) - smooth, np.sqrt(outer)), whole


def _outer_share(shape: tuple[int, ...], ratio: np.ndarray) -> np.ndarray:
    """(z, y, x) in the FFT's order, from 0 where the coarse grid holds k-space to 1 beyond it."""
    axes = (np.square(2 * r * fft.fftfreq(n), dtype=np.float32) for n, r in zip(shape, ratio, strict=True))
    reach = np.sqrt(functools.reduce(np.add.outer, axes))
    rise = ((reach - _HANDOVER[0]) / (_HANDOVER[1] - _HANDOVER[0])).clip(0, 1)
    return np.asarray(rise * rise * (3 - 2 * rise))
