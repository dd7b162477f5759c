"""Heartbeat and breathing from projections alone. After Di Sopra et al., Magn Reson Med 2019;82:2118."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, stats

from stillheart.motion.beats import find_beats
from stillheart.motion.components import Components, harmonics, unexplained
from stillheart.motion.gating import Gating, Signal, normalised_breathing

# 6 to 60 breaths and 40 to 180 beats a minute, with a margin.
BREATHING_HZ = (0.08, 1.08)
HEART_HZ = (0.6, 3.3)
_ABOVE_NOISE = 12.0  # a rhythm's spectral peak over the spectrum of the weakest components
_SHORTEST_S = 8.0
_LEAST_STEADINESS = 0.7
_MUCH_FURTHER = 2.0
_QUICK_BREATH_HZ = 1.2  # a slow breather still takes a sudden breath
_CUT_OFF_TURN, _LEAST_TURNS = 0.05, 5  # of a breath, which is half a millimetre; and enough to see past the noise


@dataclass
class _Rhythm:
    frequency_hz: float
    pattern: np.ndarray
    """(component,), unit length."""
    values: np.ndarray


def self_gate(components: Components, triggers_s: np.ndarray | None = None) -> Gating:
    """Triggers and a breathing signal, each left empty if there is none. Known `triggers_s` are used as they are.

    Which way is in, and which is systole, are only first guesses, which `breathing.travel` checks against images.
    """
    gating = Gating() if triggers_s is None else Gating(triggers_s)
    if np.ptp(components.times_s) < _SHORTEST_S:
        return gating
    if triggers_s is None:
        breath, heart = _two_rhythms(components)
        if breath and heart and _is_the_breath(components, heart, breath):
            breath, heart = heart, breath
        if heart is not None:
            gating = with_beats(gating, _contraction(components, heart))
    scores = components.scores
    if gating.has_heartbeat:
        beats = gating.beats_passed(components.times_s)
        scores = unexplained(scores, harmonics(2 * np.pi * beats, 4))
    if triggers_s is not None:
        breath = _strongest(components, scores, *BREATHING_HZ)
    if breath is not None:
        values = _smoothed(components, scores @ breath.pattern, max(4 * breath.frequency_hz, _QUICK_BREATH_HZ))
        gating.breathing = normalised_breathing(components.times_s, values * _inspiration_sign(components, breath))
    return gating


def with_beats(gating: Gating, contraction: Signal) -> Gating:
    """With the triggers of a signal that rises in systole."""
    found = find_beats(contraction.times_s, contraction.values)
    return replace(gating, triggers_s=found.triggers_s, end_systoles_s=found.end_systoles_s, cardiac=contraction)


def _smoothed(components: Components, values: np.ndarray, cutoff_hz: float) -> np.ndarray:
    """Low-pass filtered; less so where that would cut off the turn of a breath that does not pause."""
    smooth, sharp = (components.band(values, None, hertz) for hertz in (cutoff_hz, 3 * cutoff_hz))
    swing = np.ptp(np.percentile(smooth, [3, 85]))  # short of any sighs
    turns = ((sign, signal.find_peaks(sign * smooth, prominence=swing / 2)[0]) for sign in (1, -1))
    lost = [np.median(sign * (sharp - smooth)[at]) for sign, at in turns if len(at) >= _LEAST_TURNS]
    return sharp if max(lost, default=0) > _CUT_OFF_TURN * swing else smooth


def _two_rhythms(components: Components) -> tuple[_Rhythm | None, _Rhythm | None]:
    """Breathing and heartbeat. The bands overlap, so of two independent rhythms the slower is the breath."""
    first = _strongest(components, components.scores, *BREATHING_HZ)
    if first is None:
        return None, _strongest(components, components.scores, *HEART_HZ)
    may_be_heart = first.frequency_hz >= HEART_HZ[0]
    smooth = stats.zscore(components.band(first.values, None, 3.2 * first.frequency_hz))
    speed = stats.zscore(np.gradient(smooth))
    rest = unexplained(components.scores, np.column_stack([smooth**n for n in range(1, 6)] + [speed, smooth * speed]))
    second = _strongest(components, rest, HEART_HZ[0], HEART_HZ[1], apart_from=first)
    if second is not None and _is_left_over(components, first, second):
        second = None
    if not may_be_heart or (second is not None and second.frequency_hz > first.frequency_hz):
        return first, second
    return second or _strongest(components, rest, BREATHING_HZ[0], HEART_HZ[0], apart_from=first), first


def _is_the_breath(components: Components, faster: _Rhythm, slower: _Rhythm) -> bool:
    """Where either rate suits both, the breath is the one that moves the organs much further."""
    could_be = slower.frequency_hz >= HEART_HZ[0] and faster.frequency_hz <= BREATHING_HZ[1]
    return could_be and abs(_rise_mm(components, faster)) > _MUCH_FURTHER * abs(_rise_mm(components, slower))


def _rise_mm(components: Components, rhythm: _Rhythm) -> float:
    """How far the projections shift towards the head, for one standard deviation of the rhythm."""
    return float(components.shift_mm @ rhythm.pattern) * float(np.std(rhythm.values))


def _strongest(
    components: Components, scores: np.ndarray, low_hz: float, high_hz: float, apart_from: _Rhythm | None = None
) -> _Rhythm | None:
    """The strongest principal component whose spectrum peaks in a band, well above the noise."""
    length = min(len(scores), round(20 * components.rate_hz))
    hertz, noise = signal.welch(components.scores[:, -4:], components.rate_hz, nperseg=length, nfft=4 * length, axis=0)
    # The peak is sought up to the fastest heart rate, so that a heartbeat's fringe cannot pass for breathing.
    considered = (hertz >= min(low_hz, HEART_HZ[0]) * 0.8) & (hertz <= HEART_HZ[1])
    filtered = components.band(scores, 0.6 * low_hz, None)
    for pattern in np.linalg.svd(filtered, full_matrices=False)[2][:4]:
        power = signal.welch(filtered @ pattern, components.rate_hz, nperseg=length, nfft=4 * length)[1]
        peak = np.flatnonzero(considered)[np.argmax(power[considered])]
        if low_hz <= hertz[peak] <= high_hz and power[peak] > _ABOVE_NOISE * noise.mean():
            near = (hertz > 0.65 * hertz[peak]) & (hertz < 1.45 * hertz[peak])
            frequency = float(np.average(hertz[near], weights=power[near]))
            narrow = components.band(scores, 0.6 * frequency, 1.6 * frequency)
            refined = narrow.T @ (narrow @ pattern)
            refined /= np.linalg.norm(refined)
            rhythm = _Rhythm(frequency, refined, scores @ refined)
            if apart_from is None or not _locked(components, apart_from, rhythm):
                return rhythm
    return None


def _locked(components: Components, first: _Rhythm, second: _Rhythm) -> bool:
    """Whether `second` keeps step with `first` or a harmonic of it, and so has the same source."""
    a, b = (
        np.angle(signal.hilbert(components.band(rhythm.values, 0.65 * rhythm.frequency_hz, 1.4 * rhythm.frequency_hz)))
        for rhythm in (first, second)
    )
    multiple = max(round(second.frequency_hz / first.frequency_hz), 1)
    if multiple == 1 and abs(np.log(second.frequency_hz / first.frequency_hz)) < 0.1:
        return True
    # Independent rhythms stay in step by chance for a while, the more so in a short scan.
    chance = 3 / np.sqrt(first.frequency_hz * np.ptp(components.times_s))
    return bool(abs(np.exp(1j * (b - multiple * a)).mean()) > np.clip(chance, 0.4, 0.8))


def _is_left_over(components: Components, strong: _Rhythm, weak: _Rhythm) -> bool:
    """What a fit leaves of a rhythm's harmonics is faint and comes in bursts. A heart never pauses."""
    narrow = components.band(weak.values, 0.6 * weak.frequency_hz, 1.6 * weak.frequency_hz)
    low, usual = np.percentile(np.abs(signal.hilbert(narrow)), [15, 50])
    is_uneven = narrow.var() < 0.05 * strong.values.var() and low < 0.68 * usual
    if is_uneven and strong.frequency_hz < HEART_HZ[0]:  # beside a breath, it may be a heart with no rhythm
        return find_beats(components.times_s, _contraction(components, weak).values).steadiness < _LEAST_STEADINESS
    return bool(is_uneven)


def _inspiration_sign(components: Components, breath: _Rhythm) -> float:
    """Organs sink on inspiration. Where the projections show no shift, take it that people pause at expiration."""
    rise_mm = _rise_mm(components, breath)
    return -np.sign(rise_mm) if abs(rise_mm) > 0.02 else 1.0 if stats.skew(breath.values) >= 0 else -1.0


def _contraction(components: Components, heart: _Rhythm) -> Signal:
    """The frequency only sets the filter. In bigeminy it may be half the pulse, which does no harm."""
    values = components.band(heart.values, 0.35 * heart.frequency_hz, max(4 * heart.frequency_hz, 5))
    return Signal(components.times_s, values if stats.skew(values) >= 0 else -values)  # systole is mostly the shorter
