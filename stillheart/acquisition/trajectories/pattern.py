"""Finding the shot count and the polar-angle formula of a phyllotaxis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stillheart.acquisition.description import Pattern
from stillheart.acquisition.trajectories.moments import DEGREE, Moments
from stillheart.acquisition.trajectories.spoke_centres import SpokeCentres
from stillheart.compute import in_parallel
from stillheart.encoding.trajectory import GOLDEN_ANGLE, POLAR_LAWS, PolarLaw, phyllotaxis, unit_vectors

MOST_SHOTS = 65536  # idx.segment has 16 bits
_SPOKES, _LEAST_SPOKES, _LEAST_REACH_SAMPLES = 2400, 200, 6
_MOST_COUNTS = 120
_SHORTLIST, _SHORTLIST_DEGREE = 6, 3  # low moments rank counts well enough, and cost far less
_STEP_ERROR = 0.012  # radians: of `azimuth_step`, from a few hundred shots
_BEND, _TWIST = 0.04, 0.08  # radians: of the polar angle, and of the azimuth from the first ring to the last
_TOLERANCE = 0.004  # of the misfit
_UNEQUAL_SAMPLES = 0.15  # between the axes' delays; from here on they look like a bend
_UNSTEADY = 1.35  # of the misfit. Breathing and unequal delays alone give up to about 1.2
_CLEAR = 0.04  # of the misfit. With bright fat, a wrong law has no lead, and a right one has 0.05 or more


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
            if fits[-1].fit.is_confirmed:
                return fits[-1].fit
    unfit = Fit(guess, False, f"no shot count gives the turn of {np.degrees(step):.1f} degrees between spokes")
    return min(fits, key=lambda verdict: verdict.misfit).fit if fits else unfit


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


@dataclass(frozen=True)
class _Verdict:
    fit: Fit
    misfit: float
    delays: np.ndarray
    is_bent: bool
    """Whether a bent or twisted pattern does better."""


class _Trials:
    def __init__(self, centres: SpokeCentres) -> None:
        self._rings = centres.data.shape[1] - 1
        chosen = np.random.default_rng(0).permutation(len(centres.shots) * self._rings)[:_SPOKES]
        row, self._ring = np.divmod(np.sort(chosen), self._rings)
        self._shot, self._moments = centres.shots[row], Moments(centres.data[row, self._ring + 1], centres.positions)

    def best(self, counts: list[int], laws: Sequence[PolarLaw]) -> _Verdict:
        """Fat that recovers along a shot, and eddy currents, change the signal with the angle, as another law does.

        Allowing for them blunts the test, so that counts only where it explains far more, or the plain test fails.
        """
        steady = self._judged(self._moments, counts, laws)
        pattern, changing = steady.fit.pattern, self._moments.changing(self._course(steady))
        explained = steady.misfit - self._misfit(changing, steady.delays, pattern)
        if explained < (0 if steady.is_bent else _UNSTEADY):
            return steady
        second = self._judged(changing, counts, laws)
        fit = self._unless_fat_explains_it(changing.off_resonance(), second, laws[0])
        if explained >= _UNSTEADY:
            return replace(second, fit=fit)
        if np.ptp(steady.delays) <= _UNEQUAL_SAMPLES:  # the better guess, though a blunt test cannot confirm it
            fit = replace(steady.fit, pattern=fit.pattern)
        elif fit.pattern != pattern:
            fit = steady.fit
        return replace(steady, fit=fit)

    def _judged(self, moments: Moments, counts: list[int], laws: Sequence[PolarLaw]) -> _Verdict:
        """By turns in the law and the count, since a wrong one of either is a small error beside a wrong hemisphere."""
        pattern = Pattern(counts[0], laws[0])
        for turn in range(2):
            trials = in_parallel(partial(self._with_delays, moments), [Pattern(pattern.shots, law) for law in laws])
            misfit, delays, chosen = min(trials, key=lambda trial: trial[0])
            if turn and chosen == pattern:
                break
            rivals = [Pattern(shots, chosen.law) for shots in counts]
            if len(rivals) > _SHORTLIST:
                rough = in_parallel(partial(self._misfit, moments, delays, degree=_SHORTLIST_DEGREE), rivals)
                rivals = [rivals[n] for n in np.sort(np.argsort(rough)[:_SHORTLIST])]
            misfits = in_parallel(partial(self._misfit, moments, delays), rivals) if rivals != [chosen] else [misfit]
            misfit, pattern = min(misfits), rivals[int(np.argmin(misfits))]
            if pattern == chosen:
                break
        ends = {"bend": (_BEND, -_BEND), "twist": (_TWIST, -_TWIST), "drift": (0.0, 2.0)}
        changes = [{name: value} for name, values in ends.items() for value in values]
        rises = (
            np.array(in_parallel(lambda change: self._misfit(moments, delays, pattern, DEGREE, **change), changes))
            - misfit
        )
        is_bent, doubt = False, ""
        if rises[:2].mean() < _TOLERANCE / 2:
            doubt = "the spokes agree no better with it than with a bent one"
        elif rises.min() < -_TOLERANCE:
            is_bent, doubt = True, "the spokes agree better with a bent or twisted one"
        elif near := [own.law for fit, _, own in trials if own.law != pattern.law and fit < misfit + 2 * _TOLERANCE]:
            doubt = f"the spokes agree almost as well with a {near[0]} one"
        evidence = f"the spokes' moments fit it, and {np.expm1(rises[:2].mean()):.1%} worse if it is bent by 2 degrees"
        return _Verdict(Fit(pattern, not doubt, doubt or evidence), misfit, delays, is_bent)

    def _unless_fat_explains_it(self, shifted: Moments, verdict: _Verdict, usual_law: PolarLaw) -> Fit:
        """Over a hemisphere, fat's chemical shift looks like a bend. So another law than the usual must win clearly."""
        found, usual = verdict.fit.pattern, replace(verdict.fit.pattern, law=usual_law)
        misfit = partial(self._misfit, shifted, verdict.delays)
        if found == usual or misfit(usual) - misfit(found) > _CLEAR:
            return verdict.fit
        return Fit(usual, False, f"a {found.law} one fits as well, since bright fat changes along each shot")

    def _course(self, verdict: _Verdict) -> np.ndarray:
        """(spoke,): how the middle of k-space changes from ring to ring."""
        centres = self._moments.centres(self._directions(verdict.fit.pattern), verdict.delays)
        rings = np.unique(self._ring)
        means = np.array([centres[self._ring == ring].mean(0) for ring in rings])
        course = np.linalg.svd(means - means.mean(0), full_matrices=False)[0][:, 0]
        return np.asarray(np.interp(self._ring, rings, course) * np.sqrt(len(rings)))

    def _with_delays(self, moments: Moments, pattern: Pattern) -> tuple[float, np.ndarray, Pattern]:
        delays = moments.delays(self._directions(pattern))
        return self._misfit(moments, delays, pattern), delays, pattern

    def _misfit(
        self, moments: Moments, delays: np.ndarray, pattern: Pattern, degree: int = DEGREE, **change: float
    ) -> float:
        return moments.misfit(self._directions(pattern, **change), delays, degree)

    def _directions(self, pattern: Pattern, bend: float = 0, twist: float = 0, drift: float = 1) -> np.ndarray:
        """`drift` scales how each ring sinks from shot to shot, about the ring's middle."""
        sunk = 0.5 + drift * ((self._shot + 1) / pattern.shots - 0.5)
        polar = POLAR_LAWS[pattern.law](((self._ring + sunk) / self._rings).clip(0, 1))
        azimuth = (self._ring * pattern.shots + self._shot + 1) * GOLDEN_ANGLE + twist * self._ring / self._rings
        return unit_vectors(polar + bend * np.sin(2 * polar), azimuth)


def _wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi
