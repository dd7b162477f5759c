"""Gating as images show it: which way is systole, which way is in, and the path that the heart takes."""

from dataclasses import replace
from typing import Literal

import numpy as np

from stillheart.anatomy.heart import locate_heart
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.scan import Scan, Selection
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.samples import some_of
from stillheart.findings import causes
from stillheart.motion.agreement import signed_gain
from stillheart.motion.breathing.travel import MATRIX, HeartWatch, Travel
from stillheart.motion.gating import Gating, Signal, end_expiration, normalised_breathing
from stillheart.motion.self_gating import with_beats

Inspiration = Literal["auto", "as_found", "opposite"]
_MOST_READOUTS = 16_000
_LEAST_SINKING_MM = 0.4  # registration errs by about half of this
_LEAST_FILLING = 0.03  # of the heart's brightness. A weak heart gains 0.07, and a sound one 0.1 to 0.2
_LEAST_PATH_MM = 0.3  # RMS; less blurs no vessel
_HALVES_S = 0.13  # far shorter than a breath, and in step with no usual shot
_WARNED_DRIFT = 0.2  # of a breath
_WARNED_GLARE = 2.0
_ENOUGH_FOR_A_RHYTHM = 30  # beats; among fewer, three ectopic ones look like bigeminy


def oriented(
    scan: Scan, gating: Gating, context: Context, inspiration: Inspiration = "auto", before: Gating | None = None
) -> Gating:
    """With the cardiac signal rising as the heart empties, the breathing signal as it sinks, and with its travel.

    If the signals agree with those from `before`, which were so oriented for most of the scan, no image is made.
    """
    if gating.breathing is None and gating.cardiac is None:
        return gating
    is_reversed, travel = (before and _as_before(gating, before)) or _as_seen(scan, gating)
    if gating.cardiac and is_reversed:
        gating = with_beats(gating, Signal(gating.cardiac.times_s, -gating.cardiac.values))
    if gating.breathing is None or travel is None:
        return gating
    rise_mm, signal = float(travel.amplitude_mm @ scan.geometry.superior), gating.breathing
    context.record(heart_sinks_mm=round(abs(rise_mm), 1), glare=round(travel.glare, 2))
    if inspiration == "opposite" or (inspiration == "auto" and rise_mm > _LEAST_SINKING_MM):
        signal = normalised_breathing(signal.times_s, -signal.values)
        travel.amplitude_mm *= -gating.breathing.values.std() / signal.values.std()
    elif inspiration == "auto" and abs(rise_mm) <= _LEAST_SINKING_MM < np.linalg.norm(travel.amplitude_mm) / 4:
        context.report(
            causes.INSPIRATION_UNSURE,
            "the heart does not sink with the breathing signal, so the images may show inspiration; "
            "self_gating.inspiration settles it",
            rise_mm=rise_mm,
        )
    return replace(gating, breathing=signal, travel=travel)


def _as_seen(scan: Scan, gating: Gating) -> tuple[bool, Travel | None]:
    """Whether the cardiac signal rises as the heart fills, and the heart's travel with the breathing signal."""
    selection = _some(scan, _MOST_READOUTS)
    samples, times_s = selection.samples(max(scan.geometry.fov_mm) / MATRIX), scan.times_s[selection.readouts]
    watch = HeartWatch(
        samples, locate_heart(samples, gating.beats_passed(times_s) % 1 if gating.has_heartbeat else None)
    )
    is_reversed = bool(gating.cardiac and watch.brightening(gating.cardiac.at(times_s)) > _LEAST_FILLING)
    return is_reversed, watch.travel(gating.breathing_at(times_s)) if gating.breathing else None


def _as_before(gating: Gating, before: Gating) -> tuple[bool, Travel] | None:
    gains = [
        signed_gain(then.values, now.at(then.times_s)) if then and now else None
        for then, now in ((before.cardiac, gating.cardiac), (before.breathing, gating.breathing))
    ]
    if before.travel is None or gains[1] is None or (gating.cardiac and gains[0] is None):
        return None
    return (gains[0] or 1) < 0, replace(before.travel, amplitude_mm=before.travel.amplitude_mm * gains[1])


def warn_of_trouble(gating: Gating, context: Context) -> None:
    """Whatever in the rhythm, the breath or the body will cost the image, with what the operator can do."""
    if not gating.has_heartbeat:
        context.report(causes.HEARTBEAT_LOST, "no heartbeat found")
    elif gating.is_irregular and (len(gating.triggers_s) >= _ENOUGH_FOR_A_RHYTHM or not context.is_part):
        context.report(
            causes.IRREGULAR_RHYTHM,
            f"the beats are {gating.rhythm}. Readouts are placed by the heart's state, and volumes are those of the "
            "typical beat; a longer scan makes up for the short rests",
            rr_sd_ms=1000 * np.diff(gating.triggers_s).std(),
        )
    if gating.breathing is None:
        context.report(causes.BREATHING_LOST, "no breathing found")
    if gating.breathing and (drift := np.ptp(end_expiration(gating.breathing).values)) > _WARNED_DRIFT:
        context.report(
            causes.BREATH_DRIFT,
            f"end-expiration drifts by {drift:.0%} of a breath, which may blur; ask for calm, even breaths",
            drift_breaths=drift,
        )
    if gating.travel and gating.travel.glare > _WARNED_GLARE:
        context.report(
            causes.BRIGHT_FAT,
            f"tissue near the coils is {gating.travel.glare:.1f} times as bright as the heart, as unsuppressed fat is; "
            "expect streaks, and use fat saturation or two echoes",
            glare=gating.travel.glare,
        )


def with_path(scan: Scan, context: Context) -> Scan:
    """With the shifts d(t) = a b'(t) + c t that the depth b of the breath leaves unexplained.

    a and c are each found twice, from separate readouts, and kept if either estimate lowers the other's misfit.
    """
    gating = scan.gating
    if gating is None or gating.breathing is None or gating.travel is None:
        return scan
    speed = np.gradient(gating.breathing.values)
    speed /= np.percentile(np.abs(speed), 98) or 1
    signals = {
        "direction of travel": np.interp(scan.times_s, gating.breathing.times_s, speed),
        "drift": scan.times_s / scan.times_s[-1],
    }
    selection = _some(scan, 3 * _MOST_READOUTS)
    watch = HeartWatch(selection.samples(max(scan.geometry.fov_mm) / MATRIX), gating.travel.heart)
    times_s, shifts_mm = scan.times_s[selection.readouts], np.zeros((len(scan.times_s), 3))
    known = gating.breathing_at(times_s), gating.travel.amplitude_mm, times_s // _HALVES_S % 2 == 0
    for name, signal in signals.items():
        halves_mm = watch.beside_the_breath_mm(signal[selection.readouts], *known)
        sizes_mm, found_mm = np.linalg.norm(halves_mm, axis=1), halves_mm.mean(0)
        agree = np.linalg.norm(halves_mm[0] - halves_mm[1]) < sizes_mm.min()
        context.record(**{f"{name}: halves, LPS mm": (halves_mm @ scan.geometry.directions).round(2)})
        if agree and np.linalg.norm(found_mm) * signal.std() > _LEAST_PATH_MM:
            shifts_mm += np.outer(signal, found_mm)
            context.say(f"the breath's {name} moves the heart by a further {np.linalg.norm(found_mm):.1f} mm")
    if not shifts_mm.any():
        return scan
    some = slice(None, None, len(shifts_mm) // 3000 + 1)
    traces = Plot.traces(scan.times_s[some], shifts_mm[some] @ scan.geometry.directions)
    context.record(Plot("Motion beside the breath's depth", "time (s)", "mm", traces))
    return replace(scan, effects=(*scan.effects, Displacement(shifts_mm[None])))


def _some(scan: Scan, count: int) -> Selection:
    everything = scan.select(True)
    return everything.subset(some_of(len(everything.readouts), count))
