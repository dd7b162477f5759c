"""A scan as a few coarse problems, one for each state of the breath."""

import functools
from dataclasses import replace

import numpy as np

from stillheart.compute import in_parallel
from stillheart.encoding.back_end import Warp
from stillheart.encoding.cartesian import LineProfiles, zero_filled
from stillheart.encoding.data_term import DataTerm, Quadratic, mean_curvature, weights_for
from stillheart.encoding.effects.displacement import Deformation, Displacement
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid
from stillheart.encoding.trajectory import CartesianLines
from stillheart.kernels.strips import CoilStrips
from stillheart.kernels.vectors import inner
from stillheart.priors import TotalVariation
from stillheart.recon.calibration import cartesian_maps, non_cartesian_maps
from stillheart.solvers.fista import fista

STATE_MATRIX = 60
_STATES = 6
_LEFT_OUT_EVERY = 5
_WINDOW = 0.4
_SMOOTHING = 0.004  # of bright tissue


def sorted_by_breath(
    breathing: np.ndarray, count: int, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each readout's state, and the states' mean `breathing`: k-means on a line, from even steps."""
    weights = np.ones(len(breathing)) if weights is None else weights + 1e-6
    counted = breathing[weights > 1e-3 * weights.max()]  # rejected sighs must not get a state to themselves
    levels = np.linspace(np.percentile(counted, 3), np.percentile(counted, 97), count)
    breathing = breathing.clip(counted.min(), counted.max())
    for _ in range(10):
        state = np.unique(np.searchsorted((levels[1:] + levels[:-1]) / 2, breathing), return_inverse=True)[1]
        levels = np.bincount(state, weights * breathing) / np.bincount(state, weights)
    return state, levels


class _Gridded(Quadratic):
    """So near the centre, the spokes of one state fill k-space, and its gridded image can replace its data."""

    def __init__(self, image: np.ndarray, share: float) -> None:
        self._share, self.back_projection = np.float32(share), image * np.float32(share)

    def normal(self, image: np.ndarray) -> np.ndarray:
        return self._share * image


class Registered(Quadratic):
    """sum_s f_s(W_s x), for trial warps W_s: the states' data terms f_s are set up once, and serve every trial."""

    def __init__(self, terms: list[Quadratic], warps: list[Warp]) -> None:
        self._states = list(zip(terms, warps, strict=True))
        self.back_projection = functools.reduce(np.add, (w.adjoint(f.back_projection) for f, w in self._states))
        total = np.sum([warp.curvature(self.back_projection.shape) for warp in warps], axis=0)
        self.curvature = mean_curvature(total, len(warps))

    def normal(self, image: np.ndarray) -> np.ndarray:
        """Apply the normal operator of all breathing states to an end-expiratory image."""
        return functools.reduce(np.add, (w.adjoint(f.normal(w.forward(image))) for f, w in self._states))


class BreathingStates:
    """Within each state, the heart's translation is undone."""

    def __init__(self, samples: Samples, breathing: np.ndarray, like: "BreathingStates | None" = None) -> None:
        """`breathing` is (readout,). With `like`, its coil maps and its scale are used, so that images compare."""
        coarse, kept = samples.coarsened(float(samples.fov_mm.max()) / STATE_MATRIX)
        weights = np.ones(len(kept)) if coarse.weights is None else coarse.weights
        state, self.levels = sorted_by_breath(breathing[kept], _STATES, weights)
        shifts_mm = np.zeros((len(kept), 3)) if coarse.displacement is None else coarse.displacement.shifts_mm[0]
        self.heart_mm = np.array([shifts_mm[state == s].mean(0) for s in range(len(self.levels))])
        self.shares, still = np.bincount(state, weights) / weights.sum(), replace(coarse, displacement=None)
        coarse = replace(coarse, displacement=Displacement((shifts_mm - self.heart_mm[state])[None]))
        members = [np.flatnonzero(state == s) for s in range(len(self.levels))]
        self.encodings: list[Quadratic]
        if isinstance(coarse.trajectory, CartesianLines):
            lines, coarse = LineProfiles.of(still), zero_filled(coarse)
            self.maps: np.ndarray = like.maps if like else cartesian_maps(lines, "adaptive")
            self.voxel_mm = lines.grid_voxel_mm(coarse.voxel_mm)
            model = coarse.model().on(Grid(lines.grid_shape, self.voxel_mm), CoilStrips(self.maps))
            every = weights_for(model, coarse.weights)
            self.encodings = [
                DataTerm(model.subset(readouts), coarse.data[readouts], weights=every[readouts]) for readouts in members
            ]
        else:
            self.maps, self.voxel_mm = like.maps if like else non_cartesian_maps(still, "adaptive"), coarse.voxel_mm
            images = in_parallel(lambda readouts: self._gridded(coarse.subset(readouts)), members)
            self.encodings = [_Gridded(image, share) for image, share in zip(images, self.shares, strict=True)]
        total = np.abs(np.sum([encoding.back_projection for encoding in self.encodings], axis=0))
        self.scale: np.float32 = like.scale if like else np.float32(np.percentile(total, 98) or 1)
        for encoding in self.encodings:
            encoding.back_projection /= self.scale
        self.shape = total.shape

    def _gridded(self, part: Samples) -> np.ndarray:
        assert part.displacement is not None
        gridding = CoarseGridding(part, float(self.voxel_mm.min()), window=_WINDOW)
        return gridding.images(shifts_mm=part.displacement.shifts_mm[0], maps=self.maps)

    def warps(self, fields_mm: np.ndarray, node_mm: np.ndarray, log_gains: np.ndarray | None = None) -> list[Warp]:
        """Of `fields_mm` (state, 3, z, y, x), as in `Deformation`."""
        bent = Deformation(fields_mm, np.zeros(0), np.zeros(0), node_mm, log_gains=log_gains)
        return [bent.warp(state, self.shape, self.voxel_mm) for state in range(len(self.levels))]

    def rigid_warps(self) -> list[Warp]:
        """The whole body moves as the samples say that the heart does."""
        return self.warps(np.multiply.outer(self.heart_mm, np.ones((2, 2, 2))), self.voxel_mm * self.shape[::-1])

    def image(self, warps: list[Warp], iterations: int, start: np.ndarray | None = None) -> np.ndarray:
        """At end-expiration, (z, y, x)."""
        return fista(Registered(self.encodings, warps), TotalVariation(_SMOOTHING, 3), iterations, start).image

    def misfit(self, warps: list[Warp], image: np.ndarray, region: np.ndarray) -> float:
        """The energy of the back-projected residual over `region` (z, y, x)."""
        rests = (e.back_projection - e.normal(w.forward(image)) for e, w in zip(self.encodings, warps, strict=True))
        return float(np.sum([inner(rest * region, rest) for rest in rests] / self.shares.clip(1e-9)))


def seen_and_unseen(
    samples: Samples, breathing: np.ndarray, group: np.ndarray, like: BreathingStates
) -> tuple[BreathingStates, BreathingStates]:
    """Return the states of four in five of the groups (readout,), which are shots or beats, and those of the others."""
    # Counted along the breath, so that no rhythm of the sequence puts the left-out groups into one state.
    order = np.argsort(np.bincount(group, breathing) / np.bincount(group).clip(1), kind="stable")
    is_left_out = np.isin(group, order[np.isin(order, group)][_LEFT_OUT_EVERY // 2 :: _LEFT_OUT_EVERY])
    seen, unseen = (
        BreathingStates(samples.subset(chosen), breathing[chosen], like)
        for chosen in (np.flatnonzero(~is_left_out), np.flatnonzero(is_left_out))
    )
    return seen, unseen
