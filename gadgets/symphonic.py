"""Choosing the readouts of the heart's resting phases."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field, model_validator
from scipy import ndimage

from stillheart.chain import Context, Gadget, Items, Plan, Plot, Scan, Selection
from stillheart.motion.agreement import phase_offset
from stillheart.motion.gating import Gating
from stillheart.motion.symphonic import (
    Synchronicity,
    Window,
    curve_blur,
    landmarks,
    preliminary_cine,
    resting_window,
    synchronicity,
)

Phase = Literal["MD", "ES", "ED"]
_CINE_MATRIX = 48


@dataclass
class _Rehearsed:
    scan: Scan
    phase: np.ndarray
    found: Synchronicity
    centres: dict[str, float]

    def carried_to(self, whole: Scan, phase: np.ndarray) -> tuple[Synchronicity, dict[str, float]] | None:
        """The same findings against the whole scan's triggers, unless they must be sought again."""
        offset = phase_offset(self.phase, phase[: len(self.phase)]) if self.scan.stands_for(whole) else None
        if offset is None:
            return None
        curve = ndimage.shift(self.found.curve, offset * len(self.found.curve), mode="grid-wrap")
        return replace(self.found, curve=curve), {name: (centre + offset) % 1 for name, centre in self.centres.items()}


class Symphonic(Gadget):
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

    def process(self, items: Items, context: Context) -> Items:
        rehearsed = None
        for item in items:
            if isinstance(item, Scan) and item.complete:
                yield from self._selections(item, rehearsed, context)
            elif isinstance(item, Scan) and item.is_rehearsal and not self.window_ms:
                rehearsed = yield from self._rehearse(item, context)
            yield item

    def _rehearse(self, scan: Scan, context: Context) -> Generator[Selection, None, _Rehearsed | None]:
        """The first phase is handed on, so that `fnav` can work ahead too."""
        if scan.gating is None or not scan.gating.has_heartbeat:
            return None
        phase = scan.gating.phase(scan.times_s, self.nonlinear)
        found, centres = volume_curve(scan, phase, self.nonlinear, context)
        windows = self._windows(found.curve, centres, 1000 * scan.gating.mean_rr_s, context)
        yield scan.select(windows[self.phases[0]].contains(phase), self.phases[0])
        return _Rehearsed(scan, phase, found, centres)

    def _selections(self, scan: Scan, rehearsed: _Rehearsed | None, context: Context) -> Items:
        gating = scan.gating
        if gating is None or not gating.has_heartbeat:
            context.warn("without a heartbeat there are no cardiac phases, so all data make one image")
            yield replace(scan.select(True, "AllData"), comments=("no heartbeat found",))
            return
        phase, rr_ms = gating.phase(scan.times_s, self.nonlinear), 1000 * gating.mean_rr_s
        if self.window_ms:
            since_ms = phase * rr_ms if self.window == "adaptive" else 1000 * gating.since_trigger_s(scan.times_s)
            chosen = (since_ms >= self.window_ms[0]) & (since_ms < self.window_ms[1])
            yield replace(scan.select(chosen, "Manual", self.window.title()), trigger_time_ms=sum(self.window_ms) / 2)
            return
        kept = rehearsed.carried_to(scan, phase) if rehearsed else None
        found, centres = kept or volume_curve(scan, phase, self.nonlinear, context)
        if not found.is_plausible:
            context.warn("no region's systole suits the heart rate, so the phases may be misnamed")
        windows = self._windows(found.curve, centres, rr_ms, context)
        for name in dict.fromkeys(self.phases):
            selection = scan.select(windows[name].contains(phase), name)
            text = f"{windows[name].width * rr_ms:.0f} ms window, {len(selection.readouts)} readouts"
            context.say(f"{name} at {windows[name].centre * rr_ms:.0f} ms, {text}")
            yield replace(selection, comments=(text,), trigger_time_ms=windows[name].centre * rr_ms)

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


def volume_curve(
    scan: Scan, phase: np.ndarray, nonlinear: bool, context: Context
) -> tuple[Synchronicity, dict[str, float]]:
    """From the readouts' phases to the mean curve, and the phases of MD, ES and ED on it."""
    assert scan.gating is not None
    everything, resolution_mm = scan.select(np.isfinite(phase)), max(scan.geometry.fov_mm) / _CINE_MATRIX
    (cine,) = context.compute(
        preliminary_cine, [(everything.samples(resolution_mm), phase[everything.readouts], resolution_mm)]
    )
    found = synchronicity(cine, scan.gating.mean_rr_s)
    kept = found.frame_of_minimum >= 0
    plane = np.argmax(kept.sum((1, 2)))
    picture = np.where(kept[plane], 100 * found.frame_of_minimum[plane] / len(cine), np.nan)[::-1]
    context.record(Plot("Synchronicity map", picture=picture, colour_label="darkest at (% of the beat)"))
    return found, landmarks(
        found.curve, curve_blur(np.diff(scan.gating.triggers_s)[scan.gating.regular_beats], nonlinear)
    )
