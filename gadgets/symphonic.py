"""Choosing the readouts of the heart's resting phases."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from stillheart.chain import Context, Earlier, Plan, Plot, Scan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.analysis import carried_over_curve, volume_curve
from stillheart.findings import causes
from stillheart.motion.gating import Gating
from stillheart.motion.symphonic import Window, resting_window

Phase = Literal["MD", "ES", "ED"]


class Symphonic(WorksAhead):
    """SYMPHONIC: find mid-diastole, end-systole and end-diastole, and select each one's window in every beat."""

    consumes = (Scan,)
    produces = (Selection,)
    needs = (Gating,)

    phases: list[Phase] = Field(["MD", "ES", "ED"], min_length=1, max_length=3)
    """Which get an image, in this order."""
    tolerance: float = Field(0.03, gt=0, le=1)
    """How far the volume curve may change within a window, as a share of its range."""
    longest_ms: float = Field(200, gt=0)
    """Windows are narrowed to below this."""
    least_share: float = Field(0.08, ge=0, le=1)
    """Windows are widened to hold this share of the regular beats' data."""
    nonlinear: bool = False
    """Stretch systole and diastole separately, each to its length in the mean beat."""
    window: Literal["automatic", "fixed", "adaptive"] = "automatic"
    """The manual ones use `window_ms`: the same in every beat, or stretched with it."""
    window_ms: tuple[float, float] | None = None
    """Start and end after the trigger, in a beat of mean length."""

    @model_validator(mode="after")
    def _window_is_given(self) -> "Symphonic":
        if (self.window == "automatic") != (self.window_ms is None):
            raise ValueError("window: fixed or adaptive and window_ms go together")
        if self.window_ms and not 0 <= self.window_ms[0] < self.window_ms[1]:
            raise ValueError("window_ms is [start, end], with the end after the start")
        return self

    def plan(self, plan: Plan) -> None:
        plan.selected = 0.4

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        found = yield from self._selections(scan, earlier, context)
        yield scan
        return found

    def _selections(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        gating = scan.gating
        if gating is None or not gating.has_heartbeat:
            context.report(
                causes.HEARTBEAT_LOST, "without a heartbeat there are no cardiac phases, so all data make one image"
            )
            yield replace(scan.select(True, "AllData"), comments=("no heartbeat found",))
            return None
        phase, rr_ms = gating.phase(scan.times_s, self.nonlinear), 1000 * gating.mean_rr_s
        if self.window_ms:
            since_ms = phase * rr_ms if self.window == "adaptive" else 1000 * gating.since_trigger_s(scan.times_s)
            chosen = (since_ms >= self.window_ms[0]) & (since_ms < self.window_ms[1])
            yield replace(scan.select(chosen, "Manual", self.window.title()), trigger_time_ms=sum(self.window_ms) / 2)
            return None
        found, centres = carried_over_curve(earlier, phase) or volume_curve(scan, phase, self.nonlinear, context)
        if not found.is_plausible:
            context.report(
                causes.HEARTBEAT_LOST, "no region's systole suits the heart rate, so the phases may be misnamed"
            )
        windows = self._windows(found.curve, centres, rr_ms, context)
        for name in dict.fromkeys(self.phases):
            selection = scan.select(windows[name].contains(phase), name)
            text = f"{windows[name].width * rr_ms:.0f} ms window, {len(selection.readouts)} readouts"
            context.say(f"{name} at {windows[name].centre * rr_ms:.0f} ms, {text}")
            yield replace(selection, comments=(text,), trigger_time_ms=windows[name].centre * rr_ms)
        return phase, found, centres

    def _windows(
        self, curve: np.ndarray, centres: dict[str, float], rr_ms: float, context: Context
    ) -> dict[str, Window]:
        limits = (self.tolerance, self.longest_ms / rr_ms, self.least_share)
        windows = {name: resting_window(curve, centre, *limits) for name, centre in centres.items()}
        spans = {
            name: rr_ms * np.clip(window.start + np.array([[0], [-1]]) + [0, window.width], 0, 1)
            for name, window in windows.items()
        }
        lines = {"volume": (np.linspace(0, rr_ms, len(curve) + 1), np.r_[curve, curve[0]])}
        context.record(Plot("Volume curve and windows", "time after the trigger (ms)", "relative", lines, spans=spans))
        for name, window in windows.items():
            context.record(
                **{f"{name}_ms": round(window.centre * rr_ms, 1), f"{name}_window_ms": round(window.width * rr_ms, 1)}
            )
        return windows
