"""Gating that the user has given, on the scan's clock, and tested against the scan's own."""

import numpy as np

from stillheart.acquisition.physiology_file import read_physiology
from stillheart.chain.context import Context
from stillheart.chain.scan import Scan
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.motion.gating import Gating, Signal
from stillheart.motion.sensors import breathing_from_belt

_STEP_S = 0.05
_UNCOVERED_S = 3.0  # at either end; a little over the longest beat
_IN_STEP = 0.5  # triggers of the same heart lock at over 0.9, and signals of the same breath correlate at over 0.8


def gating_from_file(name: str, scan: Scan, context: Context) -> Gating:
    """Its times count from the first imaging readout, or from midnight as the scanner's stamps do."""
    triggers_s, breath = read_physiology(context.settings.site_file(name, "self_gating.file"))
    found, length_s = Gating(), float(scan.times_s[-1])
    origins_s = context.settings.skipped_s, int(scan.heads["acquisition_time_stamp"][0]) * scan.tick_ms / 1000

    def on_the_clock(times_s: np.ndarray) -> np.ndarray:
        for own_s in (times_s - origin_s for origin_s in origins_s):
            if own_s[0] < _UNCOVERED_S and own_s[-1] > length_s - _UNCOVERED_S:
                return own_s
        span = f"from {times_s[0]:.1f} to {times_s[-1]:.1f} s"
        raise StillheartError(f"self_gating.file runs {span}, which does not cover the scan's {length_s:.1f} s")

    if triggers_s is not None:
        triggers_s = np.unique(on_the_clock(triggers_s))
        found.triggers_s = triggers_s[(triggers_s > -_UNCOVERED_S) & (triggers_s < length_s + _UNCOVERED_S)]
        if not 0.2 < np.median(np.diff(triggers_s)) < _UNCOVERED_S:
            raise StillheartError(
                f"self_gating.file has triggers {np.median(np.diff(triggers_s)):.3g} s apart, which no heart has"
            )
    if breath is not None:
        times_s = np.arange(0, length_s + _STEP_S, _STEP_S)
        found.breathing = breathing_from_belt(times_s, Signal(on_the_clock(breath[0]), breath[1]).at(times_s))
        if found.breathing is None:
            raise StillheartError("the breathing signal of self_gating.file never changes")
    return found


def warn_if_out_of_step(given: Gating, own: Gating, context: Context) -> None:
    """Another scan's file, or one on another clock, would blur the image with no other sign."""
    agreements = {}
    if given.has_heartbeat and own.has_heartbeat:
        agreements["triggers"] = abs(np.exp(2j * np.pi * given.beats_passed(own.triggers_s)).mean())
    if given.breathing and own.breathing:
        agreements["breathing"] = abs(
            np.corrcoef(given.breathing.at(own.breathing.times_s), own.breathing.values)[0, 1]
        )
    for name, agreement in agreements.items():
        if agreement < _IN_STEP:
            text = f"the given {name} and the scan's own agree by only {agreement:.2f} of 1"
            context.report(causes.GATING_DISAGREES, text, agreement=agreement)
