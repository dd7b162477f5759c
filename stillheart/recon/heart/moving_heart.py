"""The one model of the moving heart: phase c is u_c = W_c x + e_c, and the breath then moves it.

x is the resting image, W the cardiac motion field, and e what no warp explains, such as valves and inflow. Every phase
is solved from its own readouts, under a prior that follows W as far as left-out readouts bear it out.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from stillheart.compute import in_parallel, threads
from stillheart.encoding.effects.cardiac_motion import CardiacMotionField
from stillheart.encoding.series_term import SeriesTerm
from stillheart.encoding.terms import Grid, Operator
from stillheart.encoding.trajectory import Trajectory
from stillheart.kernels.axis_matrix import local_means, regrid
from stillheart.priors import Prior
from stillheart.priors.along_motion import AlongMotion
from stillheart.recon.bin_centres import at_bin_centres
from stillheart.recon.coverage import within_coverage
from stillheart.recon.heart.heart_box import HeartBox, faded, resampled
from stillheart.recon.heart.phase_residual import PhaseData, PhaseSums
from stillheart.solvers.fista import fista
from stillheart.solvers.result import Progress

_FIRST_ITERATIONS = 2  # before the left-out readouts are asked; the warp's errors show by then
_POOLED = (1.5, 3, 3, 3)  # phases and voxels, over which a sixth of the readouts can tell two images apart
_USUAL_AGREEMENT = 0.7  # the prior takes the rest even from detail that is right
_UNDECIDED = 0.2  # where the two differ by less than this share of the usual, the trust tends to a half


@dataclass
class CineEstimate:
    """The state of the solve, from which a longer part of the scan can go on."""

    frames: np.ndarray
    """u: (phase, z, y, x) on the grid of the heart's box."""
    trust: np.ndarray
    """(phase, z, y, x) from 0 to 1: how far the prior follows the motion."""
    fields_mm: np.ndarray
    """The motion that it was made with."""
    sums: PhaseSums | None = None
    """With these, a longer part needs only the readouts that have come since."""


class MovingHeart:
    """Solves argmin_u sum_c 1/2 ||A_c u_c - y_c||^2 + R(u). Detail that the box's grid lacks is that of W_c x."""

    def __init__(
        self, data: Callable[[], PhaseData], heart: HeartBox, motion: CardiacMotionField,
        earlier: CineEstimate | None = None,
    ) -> None:  # fmt: skip
        """`data` is called when the readouts are first needed. An `earlier` estimate can be shown without them."""
        self._data, self._heart, self._motion = functools.cache(data), heart, motion
        self.estimate: CineEstimate | None = None
        self.go_on_from(earlier)

    def go_on_from(self, estimate: CineEstimate | None) -> bool:
        """Take this estimate if it was made with the same motion and box, and tell whether it was."""
        if estimate is None or estimate.fields_mm is not self._motion.fields_mm:
            return False
        if holds := estimate.frames.shape[1:] == self._heart.grid.shape:
            self.estimate = estimate
        return holds

    @functools.cached_property
    def _warps(self) -> tuple[list[Operator], list[Operator]]:
        """From rest to each phase, and back."""
        bends, grid = [self._motion.bend(phase) for phase in range(len(self._motion.fields_mm))], self._heart.grid
        return [bend.on(grid) for bend in bends], in_parallel(lambda bend: bend.backwards().on(grid), bends)

    def start(self, prior: Prior, left_out: np.ndarray) -> None:
        """Unless there is an estimate, make one from W x, and let the `left_out` (readout,) settle the trust."""
        if self.estimate:
            return
        data = self._data()
        frames = np.array(in_parallel(lambda warp: warp.forward(data.still), self._warps[0]))
        data.relinearise(frames)
        undecided = AlongMotion(prior, *self._warps, np.array(0.5, np.float32))
        fitted = data.term(~left_out)
        cine = fista(fitted, undecided, _FIRST_ITERATIONS, frames[None] / data.unit).image
        fitted.each_gradient(cine, lambda volume, gradient: np.subtract(volume, gradient, out=volume))
        in_place, gain = (series[0] for series in undecided.candidates(cine, 1))
        trust = _best_shares(data.term(left_out), in_place, gain)
        self.estimate = CineEstimate((in_place + trust * gain) * data.unit, trust, self._motion.fields_mm)

    def iterate(self, prior: Prior, iterations: int, progress: Progress | None = None) -> None:
        """Improve the estimate with all readouts. `prior` takes a series."""
        estimate, data = self.estimate, self._data()
        assert estimate is not None
        data.relinearise(estimate.frames)
        followed = AlongMotion(prior, *self._warps, estimate.trust)
        frames = fista(data.term(), followed, iterations, estimate.frames[None] / data.unit, progress).image[0]
        self.estimate = replace(estimate, frames=frames * data.unit, sums=None)

    def sum_up(self) -> None:
        """Give the estimate its `sums`."""
        assert self.estimate is not None
        self.estimate = replace(self.estimate, sums=self._data().sums_at(self.estimate.frames))

    def add(self, prior: Prior, later: PhaseData) -> None:
        """Take one step with the readouts of the estimate's `sums` and the `later` ones, which go on from those."""
        estimate = self.estimate
        assert estimate is not None
        descended = (estimate.frames - later.sums_at(estimate.frames).gradient) / later.unit
        frames = AlongMotion(prior, *self._warps, estimate.trust).prox(descended[None], 1)[0]
        self.estimate = replace(estimate, frames=frames * later.unit, sums=None)

    def at_rest(self, image: np.ndarray, phase: int) -> np.ndarray:
        """Return the still `image` (z, y, x) with the heart of the resting `phase`, at which W does nothing."""
        assert self.estimate is not None
        image = image.copy()
        image[self.box] += self._change(self.estimate.frames[phase], self._heart.of(image))
        return image

    def cine(self, image: np.ndarray, voxels: Grid, trajectory: Trajectory) -> Iterator[np.ndarray]:
        """Yield the `box` of the still `image` on `voxels`, with the heart at the middle of each phase's bin."""
        assert self.estimate is not None
        heart, fine, still = self._heart, voxels.within(self.box), np.ascontiguousarray(image[self.box])
        motion = replace(self._motion, fields_mm=at_bin_centres(self._motion.fields_mm))

        def of_phase(item: tuple[int, np.ndarray]) -> np.ndarray:
            frame, solved = motion.bend(item[0]).on(fine).forward(still), item[1]
            warped = resampled(frame, solved.shape)
            if warped.shape == fine.shape:
                return frame + within_coverage(self._change(solved, warped), trajectory)
            doubt = regrid((1 - _agreement(solved, warped)) * self._fade, fine.shape)
            frame -= doubt * (frame - heart.refined(warped))
            return np.add(frame, self._change(solved, warped), out=frame)

        phases = list(enumerate(at_bin_centres(self.estimate.frames)))
        for first in range(0, len(phases), step := 2 * threads()):  # few at a time, since each is large
            yield from in_parallel(of_phase, phases[first : first + step])

    @property
    def box(self) -> tuple[slice, ...]:
        """The part of the still image that beats."""
        return self._heart.box

    def _change(self, solved: np.ndarray, shown: np.ndarray) -> np.ndarray:
        return self._heart.refined((solved - shown) * self._fade)

    @functools.cached_property
    def _fade(self) -> np.ndarray:
        return faded(self._heart.grid.shape)


def _agreement(solved: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """Return how much of the `warped` image's finest detail the `solved` one has, place by place, from 0 to 1.

    Where a valve has opened there is none, and its finer detail would be a ghost.
    """
    ours, theirs = (image - local_means(image, 3) for image in (solved, warped))
    shared, power = (local_means((theirs.conj() * image).real, 5) for image in (ours, theirs))
    return np.asarray((shared / (_USUAL_AGREEMENT * power.clip(1e-30))).clip(0, 1))


def _best_shares(left_out: SeriesTerm, cine: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return the t (phase, z, y, x) from 0 to 1 for which cine + t step has the least misfit, place by place.

    With g the gradient and N the normal operator, that is -<g, step> / <N step, step>, each summed over its neighbours.
    """

    def products(phase: int) -> list[np.ndarray]:
        pair = -left_out.gradient_at(phase, cine[phase]), left_out.frame_gradient(phase, step[phase], 0)
        return [(gradient.conj() * step[phase]).real for gradient in pair]

    both = np.array(in_parallel(products, range(len(cine)))).swapaxes(0, 1)
    modes = ("wrap", "nearest", "nearest", "nearest")
    slope, curvature = in_parallel(
        lambda values: ndimage.gaussian_filter(values, _POOLED, mode=modes, truncate=2.5), both
    )
    floor = _UNDECIDED * abs(curvature.mean()) + np.finfo(np.float32).tiny
    return np.asarray(((slope + floor / 2) / (curvature.clip(0) + floor)).clip(0, 1))
