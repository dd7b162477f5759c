"""Applying what the image navigators saw."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Earlier, Plot, Scan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.analysis import heart_of
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.trajectory import Trajectory
from stillheart.findings import causes
from stillheart.motion.agreement import breathing_gain
from stillheart.motion.breathing.fnav import heart_amplitude
from stillheart.motion.breathing.inav import BeatShifts, likeness_weights, outlying
from stillheart.motion.gating import regular_intervals
from stillheart.motion.sensors import triggers_from_stamps

_BLURRING_MM = 1.5  # RMS, which is about a coronary's radius


class InavCorrection(WorksAhead):
    """Select the regular beats, and attach each one's shift to end-expiration."""

    consumes = (Scan,)
    corrects_motion = True
    produces = (Selection,)
    needs = (BeatShifts, Trajectory)

    outlier_deviations: float = Field(2.5, gt=0)
    """Breaths this many standard deviations from the mean are rejected."""
    reject_arrhythmia: bool = True
    """Reject beats that an early R wave cuts short, and those after a premature one."""
    autofocus: bool = True
    """Find the motion through the navigator's plane by fNAV."""

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        """Returns the amplitude through the navigator's plane, which is sought unless the early pass found it."""
        through_mm = _carried_over(earlier, scan) if earlier else None
        if (beats := scan.navigation) is not None:
            selection = scan.select(True)
            beat = (np.searchsorted(beats.first_readout, selection.readouts, "right") - 1).clip(0)
            times_s = scan.times_s[beats.first_readout]
            breaths = outlying(beats.shifts_mm[:, 2], beats.correlation, self.outlier_deviations)
            rhythm = _arrhythmic(scan, beats.first_readout) & self.reject_arrhythmia
            shifts_mm = beats.shifts_mm * beats.helpful_shares
            selection = replace(selection, weights=(~(breaths | rhythm) * likeness_weights(beats.correlation))[beat])
            if not beats.helpful_shares[2] and (descent_mm := beats.shifts_mm[:, 2].std()) > _BLURRING_MM:
                text = "undoing the descent that was tracked fits the navigators no better, so it is left in"
                context.report(causes.BREATHING_LOST, text, descent_sd_mm=descent_mm)
            elif beats.helpful_shares[2] < 1:
                context.say(f"undoing {beats.helpful_shares[2]:.0%} of the heart's descent fits the navigators best")
            if self.autofocus and np.ptp(shifts_mm[:, 2]) > 1:
                if through_mm is None:
                    through_mm = _through_plane_mm(_moved(selection, shifts_mm[beat]), beats, beat)
                shifts_mm = shifts_mm + np.outer(beats.position, through_mm)
            context.say(
                f"{len(times_s)} beats; {breaths.sum()} outlying breaths and {rhythm.sum()} arrhythmic beats rejected"
            )
            traces = Plot.traces(times_s, shifts_mm)
            rejected = {"rejected": (times_s[breaths | rhythm], shifts_mm[breaths | rhythm, 2])}
            context.record(Plot("Motion of the heart", "time (s)", "mm", traces, rejected))
            context.record(shares_undone_lps=beats.helpful_shares.round(2))
            context.record(beats=len(times_s), outlying_breaths=breaths.sum(), arrhythmic_beats=rhythm.sum())
            yield _moved(selection, shifts_mm[beat])
        yield scan
        return through_mm


def _carried_over(earlier: Earlier, scan: Scan) -> np.ndarray | None:
    """The early pass's amplitude, for the whole scan's measure of the breath. One of zero is sought again."""
    then, now = earlier.scan.navigation, scan.navigation
    if not (earlier.settles_motion and earlier.result.any() and then and now):
        return None
    gain = breathing_gain(then.position, now.position[: len(then.position)])
    return None if gain is None else earlier.result * gain


def _moved(selection: Selection, patient_mm: np.ndarray) -> Selection:
    return replace(selection, displacement=Displacement((patient_mm @ selection.scan.geometry.directions.T)[None]))


def _arrhythmic(scan: Scan, first_readouts: np.ndarray) -> np.ndarray:
    """Beats that are short, that follow a short one, or whose lines came after a new R wave.

    A long interval is no reason, since it may only mean that a trigger was skipped.
    """
    since_s = scan.heads["physiology_time_stamp"][:, 0] * scan.tick_ms / 1000
    triggers_s = triggers_from_stamps(scan.times_s, since_s)
    if len(triggers_s) < 4:
        return np.zeros(len(first_readouts), bool)
    intervals = np.diff(triggers_s)
    short = np.r_[False, ~regular_intervals(intervals) & (intervals < np.median(intervals)), False]
    beat = (np.searchsorted(triggers_s, scan.times_s[first_readouts], "right") - 1).clip(0)
    return short[beat] | short[beat + 1] | (since_s[first_readouts] < np.median(since_s[first_readouts]) / 2)


def _through_plane_mm(selection: Selection, beats: BeatShifts, beat: np.ndarray) -> np.ndarray:
    """(3,) at inspiration. The motion is taken as proportional to the heart's head-foot position."""
    directions = selection.scan.geometry.directions
    samples = selection.samples(resolution_mm=2)
    axis = int(np.abs(directions @ beats.blind_direction).argmax())
    return np.asarray(heart_amplitude(samples, beats.position[beat], heart_of(selection.scan), [axis]) @ directions)
