"""Cardiac and respiratory motion-resolved compressed sensing. Feng et al., Magn Reson Med 2016;75:775.

argmin_x sum_f 1/2 ||W_f^(1/2) (A_f x_f - y_f)||^2 + l_c ||D_c e||_1 + l_r ||D_r e||_1 + l_s sum_f TV(e_f), over the
frames f = (r, c), with x = start + e. `separable_start` finds a cine from all breaths, and `solve_series` what it
leaves. Frames are solved with the body at end-expiration, and moved to their place in the breath at the end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.halves import HalvedRows
from stillheart.encoding.oversampling import decimated, kept_samples
from stillheart.encoding.prediction import add_prediction
from stillheart.encoding.samples import Samples, some_of
from stillheart.encoding.trajectory import Indexable, Spokes, Trajectory
from stillheart.solvers.binned import Binned
from stillheart.solvers.binned_data import BinnedData, LoadedData
from stillheart.solvers.problem import noise_scale, non_cartesian_maps, still_image
from stillheart.solvers.series_descent import Penalties, descend
from stillheart.solvers.temporal_components import at_bin_centres, shrink_components
from stillheart.workers import HERE, Workers

_STILL_ITERATIONS, _NYQUISTS = 4, 3
_BREATH_ITERATIONS = 3  # after each round on the beat
_DATA_WORK = 8  # one pass over the readouts costs as much as the FFTs of about this many frames
_SET_UP_WORK = 100
_BLOCK_SAMPLES = 1_500_000
_MOST_GAIN = 0.2

Advance = Callable[[int], None]
"""Told of each piece of work that is done, in the units of `Recipe.work`."""


@dataclass(frozen=True)
class Recipe:
    penalties: Penalties
    """In units of the noise of one cardiac phase's image."""
    pooled_iterations: int
    iterations: int
    maps: MapMethod
    crop: bool

    @property
    def rounds(self) -> list[int]:
        """The iterations on the beat in each round of the start. Between rounds, the misfit is worked out exactly."""
        first = self.pooled_iterations // 2
        return [count for count in (first, self.pooled_iterations - first) if count]

    def work(self, breaths: int, phases: int) -> int:
        """Of the start and the solution together."""
        on_breaths = len(self.rounds) * _BREATH_ITERATIONS * (breaths > 1)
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


def separable_start(binned: Binned, recipe: Recipe, advance: Advance = lambda work: None) -> Start:
    """The last of `stages_of_start`."""
    *_, start = stages_of_start(binned, recipe, advance)
    return start


def stages_of_start(binned: Binned, recipe: Recipe, advance: Advance, workers: Workers = HERE) -> Iterator[Start]:
    """x_rc = u_c + v_r: 20 + 4 unknown volumes for 80, each with several times the data.

    The body outside goes first, then one image of all beats. Each round then corrects u, and v, by what is left of the
    data. That rest is worked out with the whole deformation. The corrections, which are small and lie in the heart, are
    sought with its translation alone, at a fifth of the cost.

    Yields twice: a glimpse of the first round's cine, which later rounds overwrite, and then the start.
    """
    box = binned.box(recipe.crop)
    maps = np.ascontiguousarray(non_cartesian_maps(binned.centre(), recipe.maps)[box])
    steps, shared = list[float](), workers.share(maps)
    mean = still_image(_inside(binned.subset(_enough_of(binned.samples)), box), maps, _STILL_ITERATIONS, workers)
    samples = _without_mean(binned, box, shared, mean, workers)
    rest, by_beat = samples.data, BinnedData(samples, shared, binned.cardiac, binned.phases, workers)
    noise = np.float32(noise_scale(mean, samples.noise_level() * by_beat.noise_gain))
    advance(_SET_UP_WORK)
    by_breath = BinnedData(samples, shared, binned.respiratory, binned.breaths, workers) if binned.breaths > 1 else None
    cine, breathing = np.repeat(mean[None], binned.phases, 0), np.zeros((binned.breaths, *mean.shape), np.complex64)
    descent = _Descent(noise, steps, advance)
    for turn, iterations in enumerate(recipe.rounds, 1):
        before, is_last, terms = cine.copy(), turn == len(recipe.rounds), by_beat.with_data(rest)
        descent.on_cine(cine, before, terms, recipe.penalties.spatial, iterations)
        if is_last:
            _restore_amplitude(cine, before, terms)
        if turn == 1:
            yield Start(cine, breathing, box, maps, noise, steps)
        if by_breath or recipe.iterations or not is_last:
            _take_out(np.subtract(cine, before, out=before), samples, shared, by_beat)
        del before, terms
        if by_breath:
            penalties, shape = replace(recipe.penalties, cardiac=0), (binned.breaths, 1, *mean.shape)
            change = descent.on_rest(shape, by_breath.with_data(rest), penalties, _BREATH_ITERATIONS)[:, 0]
            by_breath.unexplained(rest, change, out=rest)
            breathing += change
    kept = (HalvedRows(rest), samples.trajectory) if recipe.iterations else (None, None)
    if not recipe.rounds:
        yield Start(cine, breathing, box, maps, noise, steps)
    yield Start(at_bin_centres(cine), breathing, box, maps, noise, steps, *kept)


def _enough_of(samples: Samples) -> np.ndarray:
    """The readouts for a first image, which the rounds correct with all of them."""
    count, enough = len(samples.data), int(_NYQUISTS * np.pi / 2 * max(samples.shape) ** 2)
    return some_of(count, enough if isinstance(samples.trajectory, Spokes) and count > 2 * enough else count)


def _inside(binned: Binned, box: tuple[slice, ...]) -> Samples:
    """A copy of the samples as `box` sees them, without the body beyond the field of view."""
    whole = replace(binned.samples, data=binned.samples.data[np.arange(len(binned.cardiac))])
    if binned.surroundings:
        binned.surroundings.remove_from(whole)
    return replace(binned.within(box), data=whole.data)


def _without_mean(
    binned: Binned, box: tuple[slice, ...], maps: np.ndarray, mean: np.ndarray, workers: Workers
) -> Samples:
    """What the mean image leaves. A block of one state at a time, so that the whole scan is never copied."""
    bent = binned.samples.deformation
    order = np.argsort(bent.state, kind="stable") if bent else np.arange(len(binned.cardiac))
    whole, (count, length, coils) = binned.within(box), binned.samples.data.shape
    kept = kept_samples(whole.trajectory, binned.samples.shape)
    rest = np.empty((count, len(range(length)[kept]), coils), np.complex64)

    def fill(chosen: np.ndarray) -> None:
        rest[chosen] = workers.run(_left_by, binned.subset(chosen), box, maps, mean)

    workers.each(fill, np.array_split(order, -(-count * length // _BLOCK_SAMPLES)))
    sigma = whole.noise_level() / np.sqrt(kept.step or 1)
    return replace(whole, data=rest, trajectory=whole.trajectory.cropped(kept), noise_sigma=float(sigma))


def _left_by(binned: Binned, box: tuple[slice, ...], maps: np.ndarray, mean: np.ndarray) -> np.ndarray:
    samples = _inside(binned, box)
    left = add_prediction(samples, maps, -mean, samples.data)
    return decimated(left, kept_samples(samples.trajectory, binned.samples.shape))  # what moves lies in the middle


def _take_out(changes: np.ndarray, samples: Samples, maps: np.ndarray, frames: BinnedData) -> None:
    """In place: `samples.data` less what each frame's change gives, with the whole deformation."""
    layout = replace(samples, data=np.empty((len(samples.data), 0, 0)))

    def of_frame(f: int) -> None:
        chosen = frames.members[f]
        samples.data[chosen] -= frames.workers.run(_predicted, layout.subset(chosen), maps, changes[f])

    frames.workers.each(of_frame, range(len(changes)))


def _predicted(samples: Samples, maps: np.ndarray, image: np.ndarray) -> np.ndarray:
    shape = (len(samples.data), samples.trajectory[:1].shape[1], maps.shape[3])
    return add_prediction(samples, maps, image, np.zeros(shape, np.complex64))


def solve_series(
    binned: Binned, start: Start, recipe: Recipe, advance: Advance = lambda work: None, workers: Workers = HERE
) -> tuple[np.ndarray, list[float]]:
    """The frames (respiratory, cardiac, z, y, x) over `start.box`, complex64, and each iteration's relative change."""
    steps = list(start.steps)
    if start.rest is None or not recipe.iterations:
        return start.breathing[:, None] + start.cine, steps
    samples, frame = binned.within(start.box), binned.respiratory * binned.phases + binned.cardiac
    samples = replace(samples, trajectory=start.trajectory or samples.trajectory)
    terms = BinnedData(samples, workers.share(start.maps), frame, binned.breaths * binned.phases, workers)
    frames = _Descent(start.noise, steps, advance).on_rest(
        (binned.breaths, *start.cine.shape), terms.with_data(start.rest), recipe.penalties, recipe.iterations
    )
    frames += start.cine
    frames += start.breathing[:, None]
    return frames, steps


@dataclass
class _Descent:
    """`descend` in the data's own units, on what is left of them."""

    noise: np.float32
    steps: list[float]
    advance: Advance

    def on_rest(self, shape: tuple[int, ...], terms: LoadedData, penalties: Penalties, iterations: int) -> np.ndarray:
        frames, gain, is_all = np.zeros(shape, np.complex64), float(1 / self.noise), not self.steps

        def progress(step: float) -> None:
            if is_all:  # beside the start's, a change relative to a remainder would mislead
                self.steps.append(step)
            self.advance(shape[0] * shape[1] + _DATA_WORK)

        descend(frames, lambda f, x: terms.gradient(gain, f, x), penalties, iterations, progress, None, terms.workers)
        frames *= self.noise
        return frames

    def on_cine(self, cine: np.ndarray, before: np.ndarray, terms: LoadedData, weight: float, iterations: int) -> None:
        """In place. The rest is what `before` leaves."""
        gain = 1 / self.noise

        def progress(step: float) -> None:
            self.steps.append(step)
            self.advance(len(cine) + _DATA_WORK)

        cine *= gain
        descend(
            cine[None], lambda f, x: terms.gradient(float(gain), f, x - gain * before[f]),
            Penalties(0, 0, 0), iterations, progress, lambda frames, step: shrink_components(frames[0], step * weight),
            terms.workers,
        )  # fmt: skip
        cine *= self.noise


def _restore_amplitude(cine: np.ndarray, before: np.ndarray, terms: LoadedData) -> None:
    """Any penalty shrinks the beat towards its mean, and the ejection fraction with it. The data say by how much."""
    mean = cine.mean(0)
    gain = np.float32(np.clip(terms.best_gain(lambda f: cine[f] - before[f], lambda f: cine[f] - mean), 0, _MOST_GAIN))
    for frame in cine:
        frame += gain * (frame - mean)
