"""Weighting readouts by their similarity to the heart at rest."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Earlier, Plan, Plot, Scan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.analysis import carried_over_curve, volume_curve
from stillheart.chain.clustering import SimbaClustering, without_heartbeat
from stillheart.chain.selection import LEAST_PHASES, CardiacPhases
from stillheart.findings import causes
from stillheart.motion.binning import cardiac_bins
from stillheart.motion.gating import Gating
from stillheart.motion.resting import phase_weights, similarity
from stillheart.motion.symphonic import Synchronicity, resting_window

_LEAST_WEIGHT = 0.15


class RestingState(WorksAhead):
    """Find the longer resting phase as SYMPHONIC does, then weight its shots by their similarity, as in SIMBA."""

    consumes = (Scan,)
    produces = (Selection, CardiacPhases)
    needs = (Gating,)

    tolerance: float = Field(0.035, gt=0, le=0.5)
    """The change in the volume curve that has full weight; the weight is 0 at twice this."""
    least_share: float = Field(0.12, ge=0, le=1)
    """The window of full weight is widened to this share of the beat."""
    label: str = "Final"
    """The first word of the series' description."""
    phase: Literal["rest", "end_systole", "end_diastole"] = "rest"
    """What the image shows. By default the longer rest, at mid-diastole or at end-systole."""
    cardiac_bins: int = Field(0, ge=0, le=60)
    """With four or more, the whole beat is kept in so many phases, for `cardiac_motion`."""

    def plan(self, plan: Plan) -> None:
        plan.selected, plan.volumes = (1, self.cardiac_bins) if self.cardiac_bins >= LEAST_PHASES else (0.35, 1)

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        gating, result = scan.gating, None
        if gating is None or not gating.has_heartbeat:
            selection = without_heartbeat(scan, context, *self.label.split())
        else:
            phase = gating.phase(scan.times_s, nonlinear=True)
            result = phase, *(carried_over_curve(earlier, phase) or volume_curve(scan, phase, True, context))
            selection = self._select(scan, gating, *result, context)
        if self.cardiac_bins >= LEAST_PHASES and not isinstance(selection, CardiacPhases):
            context.say("so the beat's motion is not fitted, and no cine can follow from this image")
        yield selection
        yield scan
        return result

    def _select(
        self, scan: Scan, gating: Gating, phase: np.ndarray, found: Synchronicity, centres: dict[str, float],
        context: Context,
    ) -> Selection:  # fmt: skip
        words, rr_ms = self.label.split(), 1000 * gating.mean_rr_s
        if not found.is_plausible or gating.regular_beats.mean() < 0.5:
            context.report(
                causes.HEARTBEAT_LOST,
                "the beats are too irregular or too faint to name a resting phase, so SIMBA's cluster is used",
            )
            return scan.select(SimbaClustering().label_shots(scan, context)[scan.shot_of_readout] == 0, *words, "SIMBA")
        # At high heart rates the diastolic plateau vanishes, and end-systole is the longer rest.
        # The wider tolerance looks past the ripple that streaks from a wide body put on a plateau.
        name = max(("MD", "ES"), key=lambda n: resting_window(found.curve, centres[n], 3 * self.tolerance, 1, 0).width)
        name = {"end_systole": "ES", "end_diastole": "ED"}.get(self.phase, name)
        core = resting_window(found.curve, centres[name], self.tolerance, 1, self.least_share)
        outer = resting_window(found.curve, centres[name], 2 * self.tolerance, 1, core.width + 0.02)
        components = scan.projection_components()
        resting = core.contains(gating.phase(components.times_s, nonlinear=True))
        alike = similarity(components, gating.breathing_at(components.times_s), resting)
        weights = phase_weights(phase, core, outer) * np.interp(scan.times_s, components.times_s, alike)
        selection = scan.select(weights > _LEAST_WEIGHT, *words, name)
        text = f"{core.width * rr_ms:.0f} ms at {name}, {len(selection.readouts)} of {scan.usable.sum()} readouts"
        context.say(text)
        shown = np.flatnonzero(np.isfinite(phase))[:: len(phase) // 3000 + 1]
        curve = {"volume": (np.arange(len(found.curve)) * rr_ms / len(found.curve), found.curve)}
        shares = {"weight of a readout": (phase[shown] * rr_ms, weights[shown])}
        context.record(Plot("Volume curve and weights", "time after the trigger (ms)", "relative", curve, shares))
        context.record(phase=name, window_ms=round(core.width * rr_ms), readouts=len(selection.readouts))
        selection = replace(selection, comments=(text,), trigger_time_ms=core.centre * rr_ms)
        if self.cardiac_bins < LEAST_PHASES:
            return replace(selection, weights=weights[selection.readouts])
        readouts = scan.select(np.isfinite(phase)).readouts
        shared: dict[str, Any] = vars(selection) | {"readouts": readouts}
        return CardiacPhases(
            **shared, cardiac=cardiac_bins(phase[readouts], self.cardiac_bins),
            respiratory=np.zeros(len(readouts), int), resting=(weights * (weights > _LEAST_WEIGHT))[readouts],
            trigger_times_ms=np.arange(self.cardiac_bins) * rr_ms / self.cardiac_bins,
        )  # fmt: skip
