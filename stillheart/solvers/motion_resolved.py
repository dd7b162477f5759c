"""Cardiac and respiratory motion-resolved compressed sensing. Feng et al., Magn Reson Med 2016;75:775.

argmin_x sum_f 1/2 ||W_f^(1/2) (A_f x_f - y_f)||^2 + l_c ||D_c x||_1 + l_r ||D_r x||_1 + l_s sum_f TV(x_f), over the
frames f = (r, c). `separable_start` comes close to the answer cheaply, and `solve_series` goes on from there.
With a displacement, the heart is compared across the breath at one position, so that D_r only sees deformation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stillheart.compute import in_parallel
from stillheart.encoding.body_box import BOX_MATRIX, body_box
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.displacement import Displacement, shifted
from stillheart.encoding.fourier import middle
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Indexable
from stillheart.solvers.binned_data import BinnedData
from stillheart.solvers.problem import MAP_MATRIX, noise_scale, non_cartesian_maps
from stillheart.solvers.series_descent import Penalties, descend

_BREATH_ITERATIONS = 3  # after each round on the beat
_CENTRE_MATRIX = max(BOX_MATRIX, MAP_MATRIX) + 4  # those are rounded up to sizes that suit the FFT
_DATA_WORK = 8  # one pass over the readouts costs as much as the FFTs of about this many frames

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
        """The iterations on the beat in each round of the start. The second is long, since a turn ends momentum."""
        first = self.pooled_iterations // 4
        return [count for count in (first, self.pooled_iterations - first) if count]

    def work(self, breaths: int, phases: int) -> int:
        """Of the start and the solution together."""
        on_breaths = len(self.rounds) * _BREATH_ITERATIONS * (breaths > 1)
        passes = ((self.pooled_iterations, phases), (on_breaths, breaths), (self.iterations, breaths * phases))
        return sum(count * (frames + _DATA_WORK) for count, frames in passes)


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
        samples = self.samples
        shape = np.array([span.stop - span.start for span in box])
        centre = [span.start for span in box] + shape // 2 - np.array(samples.shape) // 2
        moved = Displacement((self._shifts_mm + centre[::-1] * samples.voxel_mm)[None])
        return replace(samples, shape=tuple(shape.tolist()), displacement=moved)

    def magnitude(self, frame: np.ndarray, box: tuple[slice, ...], respiratory: int) -> np.ndarray:
        """A solved frame over `box` as a volume on the whole grid, with the heart back in its true place."""
        shift = self._shifts_mm[self.respiratory == respiratory].mean(0) / self.samples.voxel_mm
        volume = np.zeros(self.samples.shape, np.float32)
        volume[box] = np.abs(shifted(frame, shift) if np.abs(shift).max() > 0.05 else frame)
        return volume

    @property
    def _shifts_mm(self) -> np.ndarray:
        displacement = self.samples.displacement
        return np.zeros((len(self.cardiac), 3)) if displacement is None else displacement.shifts_mm[0]


@dataclass
class Start:
    """Frame (r, c) is `cine[c] + breathing[r]`. Images cover `box`, and have the heart at end-expiration."""

    cine: np.ndarray
    """(cardiac, z, y, x)."""
    breathing: np.ndarray
    """(respiratory, z, y, x), of mean 0."""
    box: tuple[slice, ...]
    maps: np.ndarray
    noise: np.float32
    """Of one cardiac phase's image."""
    steps: list[float]
    """Each iteration's change, relative to the images."""


def separable_start(binned: Binned, recipe: Recipe, advance: Advance = lambda work: None) -> Start:
    """The objective for x_rc = u_c + v_r, by turns in u and in v, each on the data less the other's variation.

    That is 20 + 4 unknown volumes for 80, each with several times the data. The beat goes first: v would otherwise
    take up part of it, and the volume curve would flatten.
    """
    box, maps = _box_and_maps(binned.samples, recipe)
    samples, steps = binned.within(box), list[float]()
    by_beat = BinnedData(samples, maps, binned.cardiac, binned.phases)
    mean = np.mean(in_parallel(partial(by_beat.back_projection, samples.data), range(binned.phases)), axis=0)
    noise = np.float32(noise_scale(mean, samples.noise_level() * by_beat.noise_gain))
    beating, breathing = (np.zeros((count, *mean.shape), np.complex64) for count in (binned.phases, binned.breaths))

    def improve(frames: np.ndarray, own: BinnedData, data: Indexable, penalties: Penalties, iterations: int) -> None:
        frames += mean
        _descend_on(frames, own, data, noise, penalties, iterations, steps, advance)
        frames.mean((0, 1), out=mean)
        frames -= mean

    if binned.breaths > 1 and recipe.pooled_iterations:
        by_breath = BinnedData(samples, maps, binned.respiratory, binned.breaths)
        rest = samples.data[np.arange(len(binned.cardiac))]
        for turn, iterations in enumerate(recipe.rounds):
            if turn:
                by_breath.unexplained(samples.data, breathing, out=rest)
            improve(beating[None], by_beat, rest, recipe.penalties, iterations)
            by_beat.unexplained(samples.data, beating, out=rest)
            improve(breathing[:, None], by_breath, rest, replace(recipe.penalties, cardiac=0), _BREATH_ITERATIONS)
    else:
        improve(beating[None], by_beat, samples.data, recipe.penalties, recipe.pooled_iterations)
    return Start(np.add(beating, mean, out=beating), breathing, box, maps, noise, steps)


def solve_series(
    binned: Binned, start: Start, recipe: Recipe, advance: Advance = lambda work: None
) -> tuple[np.ndarray, list[float]]:
    """The frames (respiratory, cardiac, z, y, x) over `start.box`, complex64, and each iteration's relative change."""
    steps = list(start.steps)
    if not recipe.iterations:
        return start.breathing[:, None] + start.cine, steps
    samples, frame = binned.within(start.box), binned.respiratory * binned.phases + binned.cardiac
    terms = BinnedData(samples, start.maps, frame, binned.breaths * binned.phases)
    frames = start.breathing[:, None] + start.cine
    # A frame now has a share of its phase's data; with the whole weight the volume curve would flatten.
    shared = replace(recipe.penalties, cardiac=recipe.penalties.cardiac / binned.breaths)
    _descend_on(frames, terms, samples.data, start.noise, shared, recipe.iterations, steps, advance)
    return frames, steps


def _box_and_maps(samples: Samples, recipe: Recipe) -> tuple[tuple[slice, ...], np.ndarray]:
    centre = samples.cropped(float(samples.fov_mm.max()) / _CENTRE_MATRIX)
    box = body_box(centre) if recipe.crop else middle(centre.shape, centre.shape)
    return box, np.ascontiguousarray(non_cartesian_maps(centre, recipe.maps)[box])


def _descend_on(
    frames: np.ndarray, terms: BinnedData, data: Indexable, noise: np.float32, penalties: Penalties, iterations: int,
    steps: list[float], advance: Advance,
) -> None:  # fmt: skip
    """`descend` on frames in the data's own units."""

    def progress(step: float) -> None:
        steps.append(step)
        advance(frames.shape[0] * frames.shape[1] + _DATA_WORK)

    frames /= noise
    descend(frames, partial(terms.gradient, data, float(1 / noise)), penalties, iterations, progress)
    frames *= noise
