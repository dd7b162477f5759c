"""From every phase's readouts to one resting image, the beat's motion, and the cine."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.anatomy.chambers import find_chambers
from stillheart.anatomy.parts import Part
from stillheart.chain.analysis import heart_of
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.heart.ventricles import frame_of
from stillheart.chain.selection import Beats
from stillheart.compute import in_parallel
from stillheart.encoding.data_term import noise_scale
from stillheart.encoding.effects.beating import Beating
from stillheart.encoding.terms import Grid
from stillheart.motion.beat_fields import VOXEL_MM, BeatFit
from stillheart.priors import Prior
from stillheart.recon.binned import at_bin_centres
from stillheart.recon.heart_box import HeartBox, faded, resampled
from stillheart.recon.still import Method, Solution
from stillheart.recon.whole_beat import WholeBeat
from stillheart.solvers.fista import fista

_BEATING = list(Part)[Part.RIGHT_VENTRICLE : Part.AORTA]
_MARGIN_MM = 20.0  # for the fat that moves with the heart, and for the field to fade
_BOX_RADII = 3.0  # across; what pulsates is less than the heart
_KEPT, _STRICTER = 0.62, 5  # the share of readouts, and the power of their weights; the error is flat from 3 to 6
# The fields' errors blur smaller voxels: at 1.15 mm an adult's Final had 9% more error than from its rest alone.
_FINEST_MM = 2.0
_UNEXPLAINED_MM = 4.5  # one phase's readouts fill k-space this far
_SAME_REST, _SAME_BINS = 0.6, 0.25  # the share of resting readouts that still rest; and the bins' mean slip


@dataclass
class BeatSolution(Solution):
    """With what tells whether a longer part of the scan can start from it."""

    beats: Beats | None = None
    heart: HeartBox | None = None
    beating: Beating | None = None

    @property
    def still(self) -> Solution:
        """Without the scan, which must not travel to a cluster."""
        return Solution(self.image, self.maps, curvature=self.curvature)

    def rests_with(self, beats: Beats) -> bool:
        own = self.beats
        return (
            own is not None
            and np.isin(own.readouts[own.resting > 0], beats.readouts[beats.resting > 0]).mean() > _SAME_REST
        )

    def beats_with(self, beats: Beats) -> bool:
        assert self.beats is not None
        _, then, now = np.intersect1d(self.beats.readouts, beats.readouts, True, True)
        turns = (beats.cardiac[now] - self.beats.cardiac[then]) / (phases := len(beats.trigger_times_ms))
        return bool(abs(np.exp(2j * np.pi * turns).mean() - 1) < 2 * np.pi * _SAME_BINS / phases + 0.05)


@dataclass
class Beat:
    """The resting heart and its motion. It follows the still image down the chain, for `cine`."""

    beats: Beats
    solution: BeatSolution
    data: WholeBeat | None
    """None if the still image is of the resting phase alone, and the motion is yet to be fitted."""
    shown: np.ndarray
    """The still image as it is sent, complex."""

    def frames(self, prior: Prior, iterations: int, context: Context) -> Iterator[np.ndarray]:
        """Magnitudes |W_c x + e_c|. e is what no warp explains, such as inflow, and is held to `prior`."""
        data, beating = self.data, self.solution.beating
        if data is None or beating is None:
            data, beating = _fitted(self.beats, self.solution, context, VOXEL_MM * _size(self.beats))
        heart, coarse = data.heart, data.heart.coarsened(_UNEXPLAINED_MM * _size(self.beats))
        phases, still = data.phases(coarse), coarse.of(self.solution.image)
        moved = in_parallel(
            lambda bend: bend.on(coarse.grid).forward(still), map(beating.bend, range(len(phases.terms)))
        )
        unit = noise_scale(still, data.noise_sigma * float(np.mean([term.noise_gain for term in phases.terms])))
        left, tell = (
            replace(phases, explained=phases.explained - moved, unit=unit),
            context.progress("Cine"),
        )
        others = at_bin_centres(fista(left, prior, iterations, None, lambda share, _: tell(share)).image[0])
        others *= faded(coarse.grid.shape) * np.float32(unit)
        beating, fine = replace(beating, fields_mm=at_bin_centres(beating.fields_mm)), heart.of(self.shown)
        for phase, other in enumerate(others):
            frame = np.abs(self.shown)
            frame[heart.box] = np.abs(beating.bend(phase).on(heart.grid).forward(fine) + resampled(other, fine.shape))
            yield frame


def gains_from_whole_beat(beats: Beats) -> bool:
    return float(beats.scan.geometry.voxel_mm.min()) >= _FINEST_MM * _size(beats)


def with_whole_beat(beats: Beats, start: Solution, method: Method, context: Context) -> tuple[BeatSolution, WholeBeat]:
    """From a resting image and its maps."""
    data, beating = _fitted(beats, start, context)
    unit = (term := data.data_term(beating)).normalise(data.noise_sigma)
    steps = [] if isinstance(start, BeatSolution) else list(start.steps)
    image = method(term, start.image / unit, lambda _, step: steps.append(step)) * unit
    context.say(f"the whole beat is used, and believed for {data.shares.mean():.0%} of the heart's box")
    context.record(believed_shares=data.shares.round(2))
    return BeatSolution(image, start.maps, steps, beats, data.heart, beating), data


def _fitted(
    beats: Beats, start: Solution, context: Context, resolution_mm: float | None = None
) -> tuple[WholeBeat, Beating]:
    """The motion is sought, unless `start` has one that still holds."""
    used = _best_of(beats)
    samples = used.samples(resolution_mm)
    if resolution_mm and used.surroundings:
        used.surroundings.remove_from(samples)
    assert start.maps is not None
    known = start if isinstance(start, BeatSolution) and start.beating and start.beats_with(beats) else None
    heart = known.heart if known and known.heart else _box(beats, Grid(samples.shape, samples.voxel_mm), start)
    data = WholeBeat(samples, used.cardiac, len(beats.trigger_times_ms), start.maps, start.image, heart)
    if known and known.beating:
        beating = replace(known.beating, phase=used.cardiac)
    else:
        coarse = heart.coarsened(VOXEL_MM * _size(beats))
        fit = BeatFit(data.phases(coarse), coarse.of(start.image), coarse.grid)
        beating = Beating(fit.search(int(np.bincount(beats.cardiac, beats.resting).argmax())), fit.nodes, used.cardiac)
    travel_mm = np.percentile(np.linalg.norm(beating.fields_mm, axis=1), 99, (1, 2, 3))
    curve = {"_": (beats.trigger_times_ms, travel_mm)}
    context.record(Plot("The beat", "time after the trigger (ms)", "mm from rest", curve))
    return data, beating


def _best_of(beats: Beats) -> Beats:
    """With three times the data, those that the breath's field explains worst can be spared.

    They would also be wrong in the heart's box, which only shifts with the breath.
    """
    if beats.weights is None:
        return beats
    least = np.array(
        [np.quantile(beats.weights[beats.cardiac == c], 1 - _KEPT) for c in range(beats.cardiac.max() + 1)]
    )
    own = beats.subset(np.flatnonzero(beats.weights >= least[beats.cardiac]))
    assert own.weights is not None
    return replace(own, weights=np.maximum(own.weights**_STRICTER, np.minimum(own.weights, 0.1)))


def _box(beats: Beats, grid: Grid, start: Solution) -> HeartBox:
    """About the chambers, or in a phantom about whatever pulsates."""
    frame = frame_of(beats.scan.geometry)
    assert start.maps is not None
    if chambers := find_chambers(np.abs(start.image), frame):
        indices = frame.to_indices(chambers.frame.to_patient(np.argwhere(chambers.mask(*_BEATING))))
        places_mm = (indices - np.array(grid.shape) // 2)[:, ::-1] * grid.voxel_mm
        size_mm = np.ptp(places_mm, axis=0) + 2 * _MARGIN_MM * chambers.scale
        return HeartBox.around((places_mm.min(0) + places_mm.max(0)) / 2, size_mm, grid, start.maps)
    heart = heart_of(beats.scan)
    return HeartBox.around(heart.centre_mm, np.full(3, _BOX_RADII * heart.radii_mm.max()), grid, start.maps)


def _size(beats: Beats) -> float:
    """1 for an adult. A child's field of view is smaller, and so is its motion."""
    return min(max(beats.scan.geometry.fov_mm) / 200, 1)
