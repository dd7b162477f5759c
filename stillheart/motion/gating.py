"""Heartbeats and breathing over time, whichever sensor they came from."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage, signal

from stillheart.motion.breathing.travel import Travel

_USUAL_SPREAD = 0.12  # of a beat's length; sinus arrhythmia mostly stays within this
_IRREGULAR_SHARE = 0.4  # of the beats beyond it. Fibrillation has about 0.6, and a spread of 10% has 0.25
_FILLING_S, _ATRIAL_S = 0.2, 0.12  # rapid filling and the atria's contraction take as long in any beat
_DRIFT_WINDOW_S = 20.0  # several breaths


@dataclass
class Signal:
    """Values (time,) at ascending times."""

    times_s: np.ndarray
    values: np.ndarray

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """Interpolate linearly, and hold the ends."""
        return np.interp(times_s, self.times_s, self.values)


@dataclass
class Gating:
    """A scan's cardiac triggers and breathing signal."""

    triggers_s: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """When each beat starts, at about the R wave. Empty if no heartbeat was found."""
    breathing: Signal | None = None
    """0 at end-expiration and 1 at a full inspiration. None if no breathing was found."""
    cardiac: Signal | None = None
    """What self-gated triggers were read from."""
    end_systoles_s: np.ndarray | None = None
    """(trigger,), if they were seen."""
    travel: Travel | None = None
    """What images showed of the breath, if they were asked."""

    def in_breaths(self) -> "Gating":
        """Return it with its breathing signal on our scale, if that came in a sensor's own unit."""
        if self.breathing is None or np.abs(np.percentile(self.breathing.values, [10, 97]) - [0.1, 1]).max() < 0.35:
            return self
        values = np.asarray(self.breathing.values, float)
        return replace(self, breathing=normalised_breathing(np.asarray(self.breathing.times_s), values))

    @property
    def has_heartbeat(self) -> bool:
        """Whether there are triggers enough to sort readouts by."""
        return len(self.triggers_s) >= 4

    @property
    def regular_beats(self) -> np.ndarray:
        """(trigger - 1,): false for ectopic and mis-triggered beats."""
        intervals_s = np.diff(self.triggers_s)
        if self.is_irregular:  # only a gap that must hide a beat is left out
            return intervals_s < 2.4 * np.median(intervals_s)
        return regular_intervals(intervals_s)

    @property
    def is_irregular(self) -> bool:
        """Whether no length of beat is the usual one, so that readouts are placed by the heart's state."""
        intervals_s = np.diff(self.triggers_s)
        return len(intervals_s) > 8 and bool(np.mean(_deviations(intervals_s) > _USUAL_SPREAD) > _IRREGULAR_SHARE)

    @property
    def rhythm(self) -> str:
        """In words. It describes the intervals, and is no diagnosis."""
        intervals_s = np.diff(self.triggers_s)
        if not self.is_irregular:
            return "regular" if self.regular_beats.mean() > 0.95 else "regular with ectopic beats"
        alternates = np.corrcoef(intervals_s[1:], intervals_s[:-1])[0, 1] < -0.5
        return "short and long by turns, as in bigeminy" if alternates else "irregular, as in atrial fibrillation"

    @property
    def mean_rr_s(self) -> float:
        """The mean length of the regular beats."""
        return float(np.diff(self.triggers_s)[self.regular_beats].mean())

    def breathing_at(self, times_s: np.ndarray) -> np.ndarray:
        """Return the breathing signal at these times, or zeros if there is none."""
        return np.zeros(len(times_s)) if self.breathing is None else self.breathing.at(times_s)

    def since_trigger_s(self, times_s: np.ndarray) -> np.ndarray:
        """NaN outside the regular beats."""
        beat, regular = self._beat_of(times_s)
        return np.where(regular, times_s - self.triggers_s[beat], np.nan)

    def phase(self, times_s: np.ndarray, nonlinear: bool = False) -> np.ndarray:
        """The share of its beat that has passed, from 0 to 1; NaN outside the regular beats.

        With `nonlinear`, systole and diastole are each stretched to their length in the mean beat. In an irregular
        rhythm it is the phase at which the mean beat has the same state.
        """
        if self.is_irregular:
            return self._phase_by_state(times_s)
        since, length = self.since_trigger_s(times_s), np.diff(self.triggers_s)[self._beat_of(times_s)[0]]
        if not nonlinear:
            return since / length
        systole, share = systole_s(length), systole_s(self.mean_rr_s) / self.mean_rr_s
        return np.where(
            since < systole, since / systole * share, 1 - (length - since) / (length - systole) * (1 - share)
        )

    def beats_passed(self, times_s: np.ndarray) -> np.ndarray:
        """A count that is whole at each trigger, and has the same fraction wherever the heart has the same state."""
        even = np.interp(times_s, self.triggers_s, np.arange(len(self.triggers_s)))
        phase = self._phase_by_state(times_s, with_weak_beats=True) if self.is_irregular else even % 1
        return np.where(np.isfinite(phase), np.floor(even) + phase, even)

    def _phase_by_state(self, times_s: np.ndarray, with_weak_beats: bool = False) -> np.ndarray:
        """Filling starts at each beat's own end-systole. A short beat cuts it off, and a long one prolongs the rest."""
        lengths, rr_s, beat = np.diff(self.triggers_s), self.mean_rr_s, self._beat_of(times_s)[0]
        systoles = systole_s(np.r_[rr_s, lengths[:-1]])
        if self.end_systoles_s is not None:
            systoles = (self.end_systoles_s - self.triggers_s)[:-1].clip(0.05)
        systole, diastoles = min(float(np.median(systoles)), 0.6 * rr_s), lengths - systoles
        filling, atrial = min(_FILLING_S, 0.6 * (rr_s - systole)), min(_ATRIAL_S, 0.2 * (rr_s - systole))
        since = self.since_trigger_s(times_s)
        after, rest = since - systoles[beat], rr_s - systole - filling - atrial
        longer = (diastoles[beat] - (rr_s - systole)).clip(0)
        after -= longer * ((after - filling) / (rest + longer)).clip(0, 1)
        phase = np.where(after < 0, since / systoles[beat] * systole, systole + after) / rr_s
        is_weak = np.r_[False, diastoles[:-1] < 0.8 * filling][beat] & (after < 0) & (not with_weak_beats)
        return np.where(is_weak, np.nan, phase.clip(0, 1 - 1e-9))

    def _beat_of(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beat = np.searchsorted(self.triggers_s, times_s, "right") - 1
        inside = beat.clip(0, len(self.triggers_s) - 2)
        return inside, (beat == inside) & self.regular_beats[inside]


def systole_s(rr_s: np.ndarray | float) -> np.ndarray:
    """The usual time from R wave to end-systole: Fridericia's cube-root law with 0.35 s at 60 beats a minute."""
    return np.minimum(0.35 * np.cbrt(rr_s), 0.6 * np.asarray(rr_s))


def regular_intervals(intervals_s: np.ndarray) -> np.ndarray:
    """Which intervals lie within 2.5 robust standard deviations, but 12% to 35%, of their neighbours' median."""
    off = _deviations(intervals_s)
    return off <= np.clip(2.5 * 1.4826 * np.median(off), _USUAL_SPREAD, 0.35) if len(off) else off > 0


def _deviations(intervals_s: np.ndarray) -> np.ndarray:
    return np.abs(intervals_s / ndimage.median_filter(intervals_s, 31, mode="reflect") - 1)


def end_expiration(breathing: Signal) -> Signal:
    """The level to which the breaths of each few seconds return."""
    count = max(round(_DRIFT_WINDOW_S / np.diff(breathing.times_s).mean()), 1)
    lowest = ndimage.percentile_filter(breathing.values, 10, count, mode="reflect")
    return Signal(breathing.times_s, ndimage.uniform_filter1d(lowest, count, mode="nearest"))


def normalised_breathing(times_s: np.ndarray, inspiration_up: np.ndarray) -> Signal:
    """Scale a signal so that end-expiration is 0 and its 97th percentile is 1.

    That is its 10th percentile, the expiratory pause; or that of its troughs, in someone who does not pause there.
    Either way, a drifting breath is referred to its deepest expirations.
    """
    low, high = np.percentile(inspiration_up, [10, 97])
    troughs = inspiration_up[signal.find_peaks(-inspiration_up, prominence=(high - low) / 3)[0]]
    low = min(low, np.percentile(troughs, 5)) if len(troughs) else low
    return Signal(times_s, (inspiration_up - low) / ((high - low) or 1))
