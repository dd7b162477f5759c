"""Finding the shot count and the polar-angle formula of a phyllotaxis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stillheart.acquisition.description import Pattern
from stillheart.acquisition.trajectories.moments import Moments
from stillheart.acquisition.trajectories.spoke_centres import SpokeCentres
from stillheart.compute import in_parallel
from stillheart.encoding.trajectory import GOLDEN_ANGLE, POLAR_LAWS, PolarLaw, phyllotaxis, unit_vectors

MOST_SHOTS = 65536  # idx.segment has 16 bits
_SPOKES, _LEAST_SPOKES, _LEAST_REACH_SAMPLES = 2400, 200, 6
_MOST_COUNTS = 120
_STEP_ERROR = 0.012  # radians: of `azimuth_step`, from a few hundred shots
_BEND, _TWIST = 0.04, 0.08  # radians: of the polar angle, and of the azimuth from the first ring to the last
_TOLERANCE = 0.004  # of the misfit
_UNEQUAL_SAMPLES = 0.15
_UNSTEADY = 1.15  # of the misfit. Breathing and unequal delays alone give up to about 1


@dataclass(frozen=True)
class Fit:
    pattern: Pattern
    is_confirmed: bool
    evidence: str


def stated_shot_counts(maximum: int) -> list[int]:
    """What a `segment` limit can mean, likeliest first: converters write the count, one less, or a multiple."""
    tops = [top for top in (maximum + 1, maximum) if top > 1]
    parts = [top // n for n in range(1, 2049) for top in tops if top % n == 0]
    return [count for count in dict.fromkeys(parts) if 1 < count <= MOST_SHOTS]


def fit_pattern(
    centres: SpokeCentres | None, likely: Sequence[int], others: Sequence[int], laws: Sequence[PolarLaw]
) -> Fit:
    """The pattern that explains the spokes best. The shot counts in `others` are tried only if no `likely` one fits.

    It is confirmed if every slight bend, twist or restacking of its rings explains the spokes no better, and bending
    does clearly worse.
    """
    guess = Pattern((likely or others)[0], laws[0])
    if centres is None or centres.data[:, 1:, 0, 0].size < _LEAST_SPOKES:
        return Fit(guess, False, "there are too few whole shots to check it")
    if min(-centres.positions[0], centres.positions[-1]) < _LEAST_REACH_SAMPLES:
        return Fit(guess, False, "the spokes reach too little beyond the echo to check it")
    trials, step, fits = _Trials(centres), centres.azimuth_step(), []
    for counts, error in ((likely, 4 * _STEP_ERROR), (others, _STEP_ERROR * max(150 / len(centres.shots), 1))):
        off = np.abs(_wrapped(np.array(counts) * GOLDEN_ANGLE - step))
        if (off < error).any():
            near = (off < error) & (off <= np.sort(off)[:_MOST_COUNTS][-1])
            fits.append(trials.best(np.array(counts)[near].tolist(), laws))
            if fits[-1][1].is_confirmed:
                return fits[-1][1]
    unfit = Fit(guess, False, f"no shot count gives the turn of {np.degrees(step):.1f} degrees between spokes")
    return min(fits, key=lambda fit: fit[0])[1] if fits else unfit


def pattern_of_directions(directions: np.ndarray, shot: np.ndarray, spoke: np.ndarray, length: int) -> Pattern | None:
    """The phyllotaxis that sent unit vectors (readout, 3) follow, however it is turned about z or mirrored."""
    pairs = np.flatnonzero((spoke[1:] > 1) & (spoke[1:] < length - 1) & (np.diff(spoke) == 1))
    plane = directions[:, 0] + 1j * directions[:, 1]
    step = np.angle((plane[pairs + 1] * plane[pairs].conj()).sum())
    counts = np.arange(shot.max() + 1, MOST_SHOTS + 1)
    off = np.abs(np.abs(_wrapped(counts * GOLDEN_ANGLE)) - abs(step))
    for shots in counts[np.argsort(off)[:4]].tolist():
        for law in POLAR_LAWS:
            if np.allclose(
                np.abs(phyllotaxis(shot, spoke, shots, length, law)[:, 2]), np.abs(directions[:, 2]), 0, 1e-5
            ):
                return Pattern(shots, law)
    return None


class _Trials:
    def __init__(self, centres: SpokeCentres) -> None:
        self._rings = centres.data.shape[1] - 1
        chosen = np.random.default_rng(0).permutation(len(centres.shots) * self._rings)[:_SPOKES]
        row, self._ring = np.divmod(np.sort(chosen), self._rings)
        self._shot, self._moments = centres.shots[row], Moments(centres.data[row, self._ring + 1], centres.positions)

    def best(self, counts: list[int], laws: Sequence[PolarLaw]) -> tuple[float, Fit]:
        """By turns in the law and the count, since a wrong one of either is a small error beside a wrong hemisphere."""
        pattern = Pattern(counts[0], laws[0])
        for turn in range(2):
            trials = in_parallel(self._with_delays, [Pattern(pattern.shots, law) for law in laws])
            misfit, delays, chosen = min(trials, key=lambda trial: trial[0])
            if turn and chosen == pattern:
                break
            rivals = [Pattern(shots, chosen.law) for shots in counts]
            misfits = in_parallel(partial(self._misfit, delays=delays), rivals)
            misfit, pattern = min(misfits), rivals[int(np.argmin(misfits))]
            if pattern == chosen:
                break
        if self._allow_for_change(pattern, delays, misfit - _UNSTEADY):
            return self.best(counts, laws)
        ends = {"bend": (_BEND, -_BEND), "twist": (_TWIST, -_TWIST), "drift": (0.0, 2.0)}
        changes = [{name: value} for name, values in ends.items() for value in values]
        rises = np.array(in_parallel(lambda change: self._misfit(pattern, delays, **change), changes)) - misfit
        if rises[:2].mean() < _TOLERANCE / 2:
            return misfit, Fit(pattern, False, "the spokes agree no better with it than with a bent one")
        if rises.min() < -_TOLERANCE:
            if self._allow_for_change(pattern, delays, misfit):  # for a second opinion
                second = self.best(counts, laws)[1]
                if np.ptp(delays) <= _UNEQUAL_SAMPLES:
                    pattern = second.pattern  # the better guess, though a blunt test cannot confirm it
                elif second.pattern == pattern:  # such delays lead spokes past the centre, which looks like a bend
                    return misfit, second
            return misfit, Fit(pattern, False, "the spokes agree better with a bent or twisted one")
        if others := [own.law for fit, _, own in trials if own.law != pattern.law and fit < misfit + 2 * _TOLERANCE]:
            return misfit, Fit(pattern, False, f"the spokes agree almost as well with a {others[0]} one")
        evidence = f"the spokes' moments fit it, and {np.expm1(rises[:2].mean()):.1%} worse if it is bent by 2 degrees"
        return misfit, Fit(pattern, True, evidence)

    def _allow_for_change(self, pattern: Pattern, delays: np.ndarray, most_misfit: float) -> bool:
        """Fat that recovers along a shot, and eddy currents, change the signal with the angle, as another law does.

        Allowing for them blunts the test, so it is done only if it leaves `most_misfit`. Returns whether it is new.
        """
        if self._moments.course is not None:
            return False
        centres, rings = self._moments.centres(self._directions(pattern), delays), np.unique(self._ring)
        means = np.array([centres[self._ring == ring].mean(0) for ring in rings])
        course = np.linalg.svd(means - means.mean(0), full_matrices=False)[0][:, 0]
        self._moments.course = np.interp(self._ring, rings, course) * np.sqrt(len(rings))
        if self._misfit(pattern, delays) > most_misfit:
            self._moments.course = None
        return self._moments.course is not None

    def _with_delays(self, pattern: Pattern) -> tuple[float, np.ndarray, Pattern]:
        delays = self._moments.delays(self._directions(pattern))
        return self._misfit(pattern, delays), delays, pattern

    def _misfit(self, pattern: Pattern, delays: np.ndarray, **change: float) -> float:
        return self._moments.misfit(self._directions(pattern, **change), delays)

    def _directions(self, pattern: Pattern, bend: float = 0, twist: float = 0, drift: float = 1) -> np.ndarray:
        """`drift` scales how each ring sinks from shot to shot, about the ring's middle."""
        sunk = 0.5 + drift * ((self._shot + 1) / pattern.shots - 0.5)
        polar = POLAR_LAWS[pattern.law](((self._ring + sunk) / self._rings).clip(0, 1))
        azimuth = (self._ring * pattern.shots + self._shot + 1) * GOLDEN_ANGLE + twist * self._ring / self._rings
        return unit_vectors(polar + bend * np.sin(2 * polar), azimuth)


def _wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi
