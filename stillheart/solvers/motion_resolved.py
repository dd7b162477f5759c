"""Cardiac and respiratory motion-resolved compressed sensing. Feng et al., Magn Reson Med 2016;75:775.

argmin_x sum_f 1/2 ||W_f^(1/2) (A_f x_f - y_f)||^2 + l_c ||D_c e||_1 + l_r ||D_r e||_1 + l_s sum_f TV(e_f), over the
frames f = (r, c), with x = start + e. `separable_start` finds a cine from all breaths, and `solve_series` what it
leaves. Frames are solved with the body at end-expiration, and moved to their place in the breath at the end.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.body_box import BOX_MATRIX, body_box
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.displacement import Displacement, shifted
from stillheart.encoding.fourier import middle
from stillheart.encoding.prediction import add_prediction
from stillheart.encoding.rows import HalvedRows
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Indexable
from stillheart.solvers.binned_data import BinnedData
from stillheart.solvers.problem import MAP_MATRIX, noise_scale, non_cartesian_maps, still_image
from stillheart.solvers.series_descent import Penalties, descend
from stillheart.solvers.surroundings import Surroundings
from stillheart.solvers.temporal_components import at_bin_centres, shrink_components

_STILL_ITERATIONS = 4
_BREATH_ITERATIONS = 3  # after each round on the beat
_CENTRE_MATRIX = max(BOX_MATRIX, MAP_MATRIX) + 4  # those are rounded up to sizes that suit the FFT
_DATA_WORK = 8  # one pass over the readouts costs as much as the FFTs of about this many frames
_SET_UP_WORK = 100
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
class Binned:
    samples: Samples
    """Its data are read a part at a time."""
    respiratory: np.ndarray
    """(readout,) bin."""
    cardiac: np.ndarray
    """(readout,) bin."""
    breaths: int
    phases: int

    def within(self, box: tuple[slice, ...]) -> Samples:
        """The samples as an image of just this box sees them."""
        samples, centre_mm = self.samples, self._centre_mm(box)
        bent = samples.deformation and replace(samples.deformation, centre_mm=centre_mm)
        moved = Displacement(self._motion.shifts_mm[:1] + centre_mm, deformation=bent)
        return replace(samples, shape=tuple(span.stop - span.start for span in box), displacement=moved)

    def magnitude(self, frame: np.ndarray, box: tuple[slice, ...], respiratory: int | None) -> np.ndarray:
        """A solved frame over `box` as a volume on the whole grid, at a bin's place or else at end-expiration."""
        volume = np.zeros(self.samples.shape, np.complex64)
        volume[box] = frame
        if respiratory is not None:
            motion = self._motion.subset(np.flatnonzero(self.respiratory == respiratory))
            shift = motion.shifts_mm[0].mean(0) / self.samples.voxel_mm
            if warp := motion.mean_warp(volume.shape, self.samples.voxel_mm):
                volume = warp.forward(volume)
            elif np.abs(shift).max() > 0.05:
                volume[box] = shifted(frame, shift)
        return np.abs(volume)

    def _centre_mm(self, box: tuple[slice, ...]) -> np.ndarray:
        centre = [span.start + (span.stop - span.start) // 2 for span in box] - np.array(self.samples.shape) // 2
        return centre[::-1] * self.samples.voxel_mm

    @property
    def _motion(self) -> Displacement:
        return self.samples.displacement or Displacement(np.zeros((1, len(self.cardiac), 3)))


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


def separable_start(binned: Binned, recipe: Recipe, advance: Advance = lambda work: None) -> Start:
    """x_rc = u_c + v_r: 20 + 4 unknown volumes for 80, each with several times the data.

    The body outside goes first, then one image of all beats. Each round then corrects u, and v, by what is left of the
    data. That rest is worked out with the whole deformation. The corrections, which are small and lie in the heart, are
    sought with its translation alone, at a fifth of the cost.
    """
    box, maps = _box_and_maps(binned.samples, recipe)
    whole = replace(binned.samples, data=binned.samples.data[np.arange(len(binned.cardiac))])
    if outside := Surroundings.of(whole):
        outside.remove_from(whole)
    samples, steps = replace(binned.within(box), data=whole.data), list[float]()
    rest, mean = samples.data, still_image(samples, maps, _STILL_ITERATIONS)
    by_beat = BinnedData(samples, maps, binned.cardiac, binned.phases)
    noise = np.float32(noise_scale(mean, samples.noise_level() * by_beat.noise_gain))
    add_prediction(samples, maps, -mean, rest)
    advance(_SET_UP_WORK)
    by_breath = BinnedData(samples, maps, binned.respiratory, binned.breaths) if binned.breaths > 1 else None
    cine, breathing = np.repeat(mean[None], binned.phases, 0), np.zeros((binned.breaths, *mean.shape), np.complex64)
    descent = _Descent(rest, noise, steps, advance)
    for turn, iterations in enumerate(recipe.rounds, 1):
        before, is_last = cine.copy(), turn == len(recipe.rounds)
        descent.on_cine(cine, before, by_beat, recipe.penalties.spatial, iterations)
        if is_last:
            _restore_amplitude(cine, before, by_beat, rest)
        for phase in range(binned.phases if by_breath or recipe.iterations or not is_last else 0):
            chosen = np.flatnonzero(binned.cardiac == phase)
            part = samples.subset(chosen)
            rest[chosen] = add_prediction(part, maps, before[phase] - cine[phase], part.data)
        del before
        if by_breath:
            penalties = replace(recipe.penalties, cardiac=0)
            change = descent.on_rest((binned.breaths, 1, *mean.shape), by_breath, penalties, _BREATH_ITERATIONS)[:, 0]
            by_breath.unexplained(rest, change, out=rest)
            breathing += change
    return Start(
        at_bin_centres(cine), breathing, box, maps, noise, steps, HalvedRows(rest) if recipe.iterations else None
    )


def solve_series(
    binned: Binned, start: Start, recipe: Recipe, advance: Advance = lambda work: None
) -> tuple[np.ndarray, list[float]]:
    """The frames (respiratory, cardiac, z, y, x) over `start.box`, complex64, and each iteration's relative change."""
    steps = list(start.steps)
    if start.rest is None or not recipe.iterations:
        return start.breathing[:, None] + start.cine, steps
    samples, frame = binned.within(start.box), binned.respiratory * binned.phases + binned.cardiac
    terms = BinnedData(samples, start.maps, frame, binned.breaths * binned.phases)
    frames = _Descent(start.rest, start.noise, steps, advance).on_rest(
        (binned.breaths, *start.cine.shape), terms, recipe.penalties, recipe.iterations
    )
    frames += start.cine
    frames += start.breathing[:, None]
    return frames, steps


@dataclass
class _Descent:
    """`descend` in the data's own units, on what is left of them."""

    rest: Indexable
    noise: np.float32
    steps: list[float]
    advance: Advance

    def on_rest(self, shape: tuple[int, ...], terms: BinnedData, penalties: Penalties, iterations: int) -> np.ndarray:
        frames, gain, is_all = np.zeros(shape, np.complex64), float(1 / self.noise), not self.steps

        def progress(step: float) -> None:
            if is_all:  # beside the start's, a change relative to a remainder would mislead
                self.steps.append(step)
            self.advance(shape[0] * shape[1] + _DATA_WORK)

        descend(frames, lambda f, x: terms.gradient(self.rest, gain, f, x), penalties, iterations, progress)
        frames *= self.noise
        return frames

    def on_cine(self, cine: np.ndarray, before: np.ndarray, terms: BinnedData, weight: float, iterations: int) -> None:
        """In place. The rest is what `before` leaves."""
        gain = 1 / self.noise

        def progress(step: float) -> None:
            self.steps.append(step)
            self.advance(len(cine) + _DATA_WORK)

        cine *= gain
        descend(
            cine[None], lambda f, x: terms.gradient(self.rest, float(gain), f, x - gain * before[f]),
            Penalties(0, 0, 0), iterations, progress, lambda frames, step: shrink_components(frames[0], step * weight),
        )  # fmt: skip
        cine *= self.noise


def _restore_amplitude(cine: np.ndarray, before: np.ndarray, terms: BinnedData, rest: np.ndarray) -> None:
    """Any penalty shrinks the beat towards its mean, and the ejection fraction with it. The data say by how much."""
    mean = cine.mean(0)
    gain = np.float32(
        np.clip(terms.best_gain(rest, lambda f: cine[f] - before[f], lambda f: cine[f] - mean), 0, _MOST_GAIN)
    )
    for frame in cine:
        frame += gain * (frame - mean)


def _box_and_maps(samples: Samples, recipe: Recipe) -> tuple[tuple[slice, ...], np.ndarray]:
    centre = samples.cropped(float(samples.fov_mm.max()) / _CENTRE_MATRIX)
    box = body_box(centre) if recipe.crop else middle(centre.shape, centre.shape)
    return box, np.ascontiguousarray(non_cartesian_maps(centre, recipe.maps)[box])
