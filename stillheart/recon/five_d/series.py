"""Cardiac and respiratory motion-resolved compressed sensing. Feng et al., Magn Reson Med 2016;75:775.

argmin_x sum_f 1/2 ||W_f^(1/2) (A_f x_f - y_f)||^2 + R(x), over the frames f = (r, c). `separable_start` finds a cine
from all breaths, and `solve_series` what it leaves. Frames are solved with the body at end-expiration, and moved to
their place in the breath at the end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.data_term import noise_scale
from stillheart.encoding.fourier import middle
from stillheart.encoding.oversampling import decimated, inside_the_rim, kept_samples
from stillheart.encoding.samples import Samples, some_of
from stillheart.encoding.series_term import Frames, SeriesTerm
from stillheart.encoding.trajectory import Indexable, Spokes, Trajectory
from stillheart.kernels.halves import HalvedRows
from stillheart.priors import EachFrame, LocalComponents, Prior, TemporalVariation, TotalVariation
from stillheart.priors.temporal_components import for_a_cine
from stillheart.recon.bin_centres import as_bin_means, at_bin_centres
from stillheart.recon.calibration import non_cartesian_maps
from stillheart.recon.five_d.beating_box import Box, beating_box, fade_within, placed
from stillheart.recon.five_d.binned import Binned
from stillheart.recon.still import still_image
from stillheart.solvers.fista import fista
from stillheart.workers import HERE, Workers

# The mean image and the breaths' changes are only corrected by the rounds, so they need not converge.
_STILL_ITERATIONS, _NYQUISTS, _BREATH_ITERATIONS = 4, 3, 3
_DATA_WORK, _SET_UP_WORK = 8, 100  # a pass over the readouts, and the set-up, cost the FFTs of so many frames
_BLOCK_SAMPLES = 1_500_000

Advance = Callable[[int], None]
"""Told of each piece of work that is done, in the units of `Recipe.work`."""


@dataclass(frozen=True)
class Penalties:
    """Weights, in units of the noise of one cardiac phase's image."""

    cardiac: float
    respiratory: float
    spatial: float
    prior: type[Prior] = TotalVariation
    """What `spatial` weights. The other two weight total variation along time."""
    local: float = 0
    """Of `LocalComponents` on all bins, which keeps the texture and the thin walls that total variation flattens."""

    def on_cine(self) -> Prior:
        """Return the prior for the cine of all breaths."""
        return for_a_cine(self.prior, self.spatial)

    def on_frames(self) -> Prior:
        """Return the prior for all bins."""
        spatial = (TotalVariation if self.prior.is_temporal else self.prior)(self.spatial)
        return EachFrame(spatial, TemporalVariation(self.cardiac, self.respiratory), LocalComponents(self.local))


@dataclass(frozen=True)
class Recipe:
    """The priors, iterations and coil maps with which a series is solved."""

    penalties: Penalties
    pooled_iterations: int
    iterations: int
    maps: MapMethod
    crop: bool
    earlier: "Start | None" = None
    """From a part of the scan. It takes the place of all but one round, or of all with no `pooled_iterations`."""

    @property
    def pools_breaths(self) -> bool:
        """Whether the start has a beat."""
        return bool(self.pooled_iterations or self.earlier)

    @property
    def rounds(self) -> list[int]:
        """The iterations on the beat in each round of the start. Between them, the misfit is worked out exactly.

        That ends the momentum, so the second round gets all but the few that the first needs to find the beat.
        """
        first = 0 if self.earlier else min(self.pooled_iterations // 2, 4)
        return [count for count in (first, self.pooled_iterations - first) if count]

    def work(self, breaths: int, phases: int) -> int:
        """Of the start and the solution together."""
        on_breaths = len(self.rounds) * _BREATH_ITERATIONS * (breaths > 1 and not self.earlier)
        passes = ((self.pooled_iterations, phases), (on_breaths, breaths), (self.iterations, breaths * phases))
        return _SET_UP_WORK + sum(count * (frames + _DATA_WORK) for count, frames in passes)


@dataclass
class Start:
    """Frame (r, c) is `cine[c] + breathing[r]`. Images cover `box`, and have the heart at end-expiration."""

    cine: np.ndarray
    """(cardiac, z, y, x)."""
    breathing: np.ndarray
    """(respiratory, z, y, x): what the motion model leaves."""
    box: tuple[slice, ...]
    maps: np.ndarray
    noise: np.float32
    """Of one cardiac phase's image."""
    steps: list[float]
    """Each iteration's change, relative to the images."""
    rest: Indexable | None = None
    """(readout, sample, coil): what it leaves of the data. Kept only if the recipe goes on."""
    trajectory: Trajectory | None = None
    """Of `rest`."""
    beating: Box | None = field(default=None, kw_only=True)
    """The part of the images in which phases differ, if not all."""

    @property
    def heart(self) -> Box:
        """The part of the images that beats, which may be all of them."""
        return self.beating or middle(self.cine.shape[1:], self.cine.shape[1:])


def separable_start(binned: Binned, recipe: Recipe, advance: Advance = lambda work: None) -> Start:
    """The last of `stages_of_start`."""
    *_, start = stages_of_start(binned, recipe, advance)
    return start


def stages_of_start(binned: Binned, recipe: Recipe, advance: Advance, workers: Workers = HERE) -> Iterator[Start]:
    """x_rc = u_c + v_r: 20 + 4 unknown volumes for 80, each with several times the data.

    The body outside goes first, then one image of all beats. Each round then corrects u, and v, by what is left of the
    data. The first shows what beats, and the rest of the body is then held still. Yields twice: the first round's cine
    or the earlier one, and then the start.
    """
    if earlier := recipe.earlier:
        yield earlier
        start = replace(earlier, cine=as_bin_means(earlier.cine), breathing=earlier.breathing.copy(), steps=[])
    else:
        start = _still_start(binned, recipe, workers)
    cine, mean, shared = start.cine, start.cine.mean(0), workers.share(start.maps)
    samples = _without_mean(binned, start.box, shared, mean, workers)
    rest, by_breath = samples.data, Frames(samples, shared, binned.respiratory, binned.breaths, workers)
    by_beat = _in_heart(start, samples, binned.cardiac, binned.phases, workers)
    if recipe.earlier:
        by_beat.subtract(cine[:, *start.heart] - mean[start.heart], rest)
        by_breath.subtract(start.breathing, rest)
    advance(_SET_UP_WORK)
    for turn, iterations in enumerate(recipe.rounds, 1 + bool(recipe.earlier)):
        before, is_last = np.ascontiguousarray(cine[:, *start.heart]), turn >= len(recipe.rounds)
        start.noise = np.float32(noise_scale(mean, samples.noise_level() * by_beat.noise_gain))
        term = SeriesTerm(by_beat, rest, (1, *before.shape), float(start.noise), before)
        change = _solved(term, recipe.penalties.on_cine(), iterations, advance, start.steps)[0]
        change -= before
        del before, term
        if turn == 1 and recipe.crop:
            common = change.mean(0)
            by_breath.subtract(np.repeat(common[None], binned.breaths, 0), rest)
            start.beating, change = _box_of(change, samples), np.subtract(change, common, out=change)
            change, by_beat = change[:, *start.heart], _in_heart(start, samples, binned.cardiac, binned.phases, workers)
            cine += common
        change = change * fade_within(start.heart, mean.shape, samples.voxel_mm)
        cine[:, *start.heart] += change
        if turn == 1:
            yield start
        if recipe.iterations or (not recipe.earlier and (binned.breaths > 1 or not is_last)):
            by_beat.subtract(change, rest, rigid=bool(recipe.earlier))
        if binned.breaths > 1 and not recipe.earlier:
            term = SeriesTerm(by_breath, rest, (binned.breaths, 1, *mean.shape), float(start.noise))
            prior = replace(recipe.penalties, cardiac=0, local=0).on_frames()
            change = _solved(term, prior, _BREATH_ITERATIONS, advance, [])
            change *= _seen_whole(binned, start.box)
            start.breathing += change[:, 0]
            if recipe.iterations or not is_last:
                by_breath.subtract(change[:, 0], rest)
    if not recipe.pools_breaths:
        start.noise = np.float32(noise_scale(mean, samples.noise_level() * by_beat.noise_gain))
        yield start
    kept = HalvedRows(rest) if recipe.iterations else None
    yield replace(start, cine=at_bin_centres(cine), rest=kept, trajectory=samples.trajectory if kept else None)


def solve_series(
    binned: Binned, start: Start, recipe: Recipe, advance: Advance = lambda work: None, workers: Workers = HERE
) -> tuple[np.ndarray, list[float]]:
    """The frames (respiratory, cardiac, z, y, x) over `start.box`, complex64, and each iteration's relative change."""
    steps = list(start.steps)
    if start.rest is None or not recipe.iterations:
        return start.breathing[:, None] + start.cine, steps
    samples = replace(binned.samples, trajectory=start.trajectory or binned.samples.trajectory)
    frame, counts = binned.respiratory * binned.phases + binned.cardiac, (binned.breaths, binned.phases)
    frames = _in_heart(start, samples, frame, binned.breaths * binned.phases, workers)
    term = SeriesTerm(frames, start.rest, (*counts, *start.cine[0][start.heart].shape), float(start.noise))
    # Beside the start's steps, changes relative to what it leaves would mislead.
    series = _solved(term, recipe.penalties.on_frames(), recipe.iterations, advance, [] if steps else steps)
    del frames, term
    series *= fade_within(start.heart, start.cine.shape[1:], samples.voxel_mm)
    series *= _seen_whole(binned, placed(start.heart, start.box)) if recipe.pools_breaths else 1
    if start.beating:
        in_heart, series = series, np.zeros((*counts, *start.cine.shape[1:]), np.complex64)
        series[:, :, *start.beating] = in_heart
    series += start.cine
    series += start.breathing[:, None]
    return series, steps


def _still_start(binned: Binned, recipe: Recipe, workers: Workers) -> Start:
    """With one image of all beats in every phase. Its noise is not known yet."""
    box = binned.box(recipe.crop)
    maps = np.ascontiguousarray(non_cartesian_maps(binned.centre(), recipe.maps)[box])
    mean = still_image(_inside(binned.subset(_enough_of(binned.samples)), box), maps, _STILL_ITERATIONS, workers)
    breathing = np.zeros((binned.breaths, *mean.shape), np.complex64)
    return Start(np.repeat(mean[None], binned.phases, 0), breathing, box, maps, np.float32(1), [])


def _seen_whole(binned: Binned, box: Box) -> np.ndarray | int:
    """Where a change with the breath is believed. Halved spokes cut through the organs that it moves."""
    samples = binned.samples
    return inside_the_rim(samples.shape)[box] if kept_samples(samples.trajectory, samples.shape).step else 1


def _box_of(cine: np.ndarray, samples: Samples) -> Box:
    """What beats. A stack keeps all of z, so that its partitions stay on the grid."""
    box = beating_box(cine, samples.voxel_mm)
    return box if isinstance(samples.trajectory, Spokes) else (slice(0, cine.shape[1]), *box[1:])


def _in_heart(start: Start, samples: Samples, frame: np.ndarray, count: int, workers: Workers) -> Frames:
    maps = workers.share(np.ascontiguousarray(start.maps[start.heart]))
    return Frames(replace(samples, box=placed(start.heart, start.box)), maps, frame, count, workers)


def _solved(term: SeriesTerm, prior: Prior, iterations: int, advance: Advance, steps: list[float]) -> np.ndarray:
    """In the data's own units."""

    def progress(_: float, step: float) -> None:
        steps.append(step)
        advance(term.shape[0] * term.shape[1] + _DATA_WORK)

    series = fista(term, prior, iterations, None, progress).image
    return np.multiply(series, np.float32(term.unit), out=series)


def _enough_of(samples: Samples) -> np.ndarray:
    """The readouts for a first image, which the rounds correct with all of them."""
    count, enough = len(samples.data), int(_NYQUISTS * np.pi / 2 * max(samples.shape) ** 2)
    return some_of(count, enough if isinstance(samples.trajectory, Spokes) and count > 2 * enough else count)


def _inside(binned: Binned, box: tuple[slice, ...]) -> Samples:
    """A copy of the samples for an image of `box`, without the body beyond the field of view."""
    whole = replace(binned.samples, data=binned.samples.data[np.arange(len(binned.cardiac))])
    if binned.surroundings:
        binned.surroundings.remove_from(whole)
    return replace(whole, box=box)


def _without_mean(
    binned: Binned, box: tuple[slice, ...], maps: np.ndarray, mean: np.ndarray, workers: Workers
) -> Samples:
    """What the mean image leaves. A block of one state at a time, so that the whole scan is never copied."""
    whole, (count, length, coils) = binned.within(box), binned.samples.data.shape
    order = np.argsort(whole.deformation.state, kind="stable") if whole.deformation else np.arange(count)
    kept = kept_samples(whole.trajectory, whole.shape)
    rest = np.empty((count, len(range(length)[kept]), coils), np.complex64)

    def fill(chosen: np.ndarray) -> None:
        rest[chosen] = workers.run(_left_by, binned.subset(chosen), box, maps, mean)

    workers.each(fill, np.array_split(order, -(-count * length // _BLOCK_SAMPLES)))
    sigma = whole.noise_level() / np.sqrt(kept.step or 1)
    return replace(whole, data=rest, trajectory=whole.trajectory.cropped(kept), noise_sigma=float(sigma))


def _left_by(binned: Binned, box: tuple[slice, ...], maps: np.ndarray, mean: np.ndarray) -> np.ndarray:
    samples = _inside(binned, box)
    left = samples.model(maps).forward(-mean, samples.data)
    return decimated(left, kept_samples(samples.trajectory, samples.shape))  # what moves lies in the middle
