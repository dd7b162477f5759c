"""Heartbeats one by one, from the shape of a contraction. Nothing here expects them at even intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, signal

_STEP_S = 0.002
_SHORTEST_BEAT_S = 0.24
_LONGEST_BEAT_S = 2.4  # the pause after an ectopic beat at 40 a minute
_FULL_HEIGHT, _LEAST_HEIGHT = 0.55, 0.3  # of a full beat's. The atria give about 0.2
_LEAST_SWING = 1.2  # in standard deviations. A heart has about 3, and eddy currents beside a settling signal under 1
_LONGEST_RISE_S = 0.55


@dataclass
class DetectedBeats:
    """The heartbeats that were found in a signal."""

    triggers_s: np.ndarray
    """(beat,): the start of each contraction."""
    end_systoles_s: np.ndarray
    """(beat,)."""
    steadiness: float
    """From 0 to 1: the share of the time that passes in beats of the usual height and shape. A heart never pauses."""


def find_beats(times_s: np.ndarray, contraction: np.ndarray) -> DetectedBeats:
    """`contraction` (time,) rises in systole.

    The half-way point of each rise is its sharpest feature, and the trigger lies its usual distance before that.
    """
    times = np.arange(times_s[0], times_s[-1], _STEP_S)
    fine = interpolate.CubicSpline(times_s, contraction)(times)
    peaks, found = signal.find_peaks(
        fine, distance=_SHORTEST_BEAT_S / _STEP_S, prominence=0, wlen=round(2 * _LONGEST_BEAT_S / _STEP_S)
    )
    heights = found["prominences"]
    # Even the slowest heart has this many beats, so they give a beat's height however many ripples there are.
    full = np.median(np.sort(heights)[-max(int(np.ptp(times_s) / 1.6), 1) :]) if len(peaks) else 0
    # A premature beat starts half empty, and so rises less, but it ends where the others do.
    is_full = heights > _FULL_HEIGHT * full
    ends_alike = fine[peaks] > np.median(fine[peaks[is_full]]) - _LEAST_HEIGHT * full if is_full.any() else is_full
    is_beat = is_full | (ends_alike & (heights > _LEAST_HEIGHT * full))
    peaks, heights = peaks[is_beat], heights[is_beat]
    if len(peaks) < 5 or full < _LEAST_SWING * fine.std():
        return DetectedBeats(np.zeros(0), np.zeros(0), 0)
    usual = np.median(np.diff(peaks))
    reach = int(min(0.6 * usual, _LONGEST_RISE_S / _STEP_S))
    is_whole = (peaks > reach) & (peaks < len(fine) - reach // 2)
    peaks, heights = peaks[is_whole], heights[is_whole]
    onsets = np.zeros(len(peaks), int)
    for n, peak in enumerate(peaks):
        rise = fine[max(peak - reach, peaks[n - 1] if n else 0) : peak + 1]
        onsets[n] = len(rise) - 1 - np.flatnonzero(rise <= (rise.min() + rise[-1]) / 2)[-1]
    shapes = fine[peaks[:, None] + np.arange(-reach // 2, reach // 2, 4)]
    shapes -= shapes.mean(1, keepdims=True)
    template = np.median(shapes, axis=0)
    alike = shapes @ template > 0.75 * np.linalg.norm(shapes, axis=1) * np.linalg.norm(template)
    lengths_s = np.diff(peaks) * _STEP_S
    is_sound = (alike & (heights > _FULL_HEIGHT * full) & (heights < 1.6 * full))[:-1] & (lengths_s < _LONGEST_BEAT_S)
    # A contraction takes about as long to reach its middle as to go on to its peak.
    triggers_s = times[peaks - onsets] - np.median(onsets) * _STEP_S
    return DetectedBeats(triggers_s, times[peaks], float(lengths_s[is_sound].sum() / np.ptp(times_s)))
