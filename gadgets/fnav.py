"""Correcting breathing by autofocus."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Gadget, Items, Plan, Plot, Scan, Selection
from stillheart.motion.agreement import breathing_gain
from stillheart.motion.fnav import BreathingModel, heart_amplitude, regional_model
from stillheart.motion.gating import Gating
from stillheart.motion.heart import locate_heart


class Fnav(Gadget):
    """fNAV: find how far each region moves with the breathing signal, and attach that motion to the selection.

    The first selection of a scan decides; the others share its result. That of a late rehearsal is kept.
    """

    consumes = produces = (Selection,)
    needs = (Gating,)

    layers: int = Field(4, ge=1, le=8)
    """The most regions with a motion of their own. With 1, everything moves with the heart."""
    label: str = "fNAV"
    """Added to the series' description."""

    def plan(self, plan: Plan) -> None:
        plan.use(plan.data_bytes * plan.selected + 1e9 * min(plan.voxels / 100**3, 1))

    def process(self, items: Items, context: Context) -> Items:
        scan: Scan | None = None
        model: BreathingModel | None = None
        for item in items:
            if isinstance(item, Selection) and item.scan.gating and item.scan.gating.breathing:
                if item.scan is not scan:
                    scan, model = item.scan, self._model(item, scan, model, context)
                if model is not None:
                    motion = model.displacement(item.scan.gating.breathing_at(item.scan.times_s[item.readouts]))
                    item = replace(
                        item, displacement=motion.after(item.displacement), words=(*item.words, *self.label.split())
                    )
            yield item

    def _model(
        self, selection: Selection, earlier: Scan | None, model: BreathingModel | None, context: Context
    ) -> BreathingModel | None:
        scan = selection.scan
        if earlier is None or earlier.complete or not scan.follows_snapshots:
            return self._estimate(selection, None, context)
        if model and earlier.gating and scan.gating and earlier.stands_for(scan):
            gain = breathing_gain(*(gating.breathing_at(earlier.times_s) for gating in (earlier.gating, scan.gating)))
            if gain is not None:
                kept = replace(model, amplitudes_mm=model.amplitudes_mm * gain)
                _tell(kept, scan, context)
                return kept
        return self._estimate(selection, model, context)

    def _estimate(
        self, selection: Selection, rehearsed: BreathingModel | None, context: Context
    ) -> BreathingModel | None:
        scan, gating = selection.scan, selection.scan.gating
        assert gating is not None
        phase = gating.phase(scan.times_s) if gating.has_heartbeat else None
        focused = _with_whole_breaths(selection, gating, phase)
        samples, breathing = focused.samples(resolution_mm=2), gating.breathing_at(scan.times_s[focused.readouts])
        if rehearsed is None:
            beating = scan.select(True if phase is None else np.isfinite(phase))
            heart = locate_heart(beating.samples(resolution_mm=6), None if phase is None else phase[beating.readouts])
            axes = np.argsort(-np.abs(scan.geometry.superior), kind="stable").tolist()
            model = BreathingModel(heart_amplitude(samples, breathing, heart, axes)[None], heart)
        else:
            refined = heart_amplitude(samples, breathing, rehearsed.heart, start_mm=rehearsed.amplitudes_mm[0])
            model = BreathingModel(refined[None], rehearsed.heart)
        if not model.amplitudes_mm.any():
            if scan.complete:
                context.say("no breathing correction sharpens the heart, so none is made")
            return None
        if self.layers > 1:
            model = regional_model(samples, breathing, model, self.layers)
        _tell(model, scan, context)
        return model


def _with_whole_breaths(selection: Selection, gating: Gating, phase: np.ndarray | None) -> Selection:
    """The readouts to focus. A SIMBA cluster spans too little of the breath, and a cine too much of the beat."""
    scan = selection.scan
    breathing = gating.breathing_at(scan.times_s)
    if isinstance(selection, Bins) and phase is not None:
        selection = scan.select((phase > 0.55) & (phase < 0.9))
    elif breathing[selection.readouts].std() < 0.6 * breathing[scan.usable].std():
        chosen: np.ndarray | bool = True
        if phase is not None:
            tenth = np.nan_to_num(10 * phase, nan=10).astype(int)
            counts = np.bincount(tenth[selection.readouts], minlength=11)
            chosen = (counts >= counts.max() / 2)[tenth]
        selection = scan.select(chosen)
    return selection


def _tell(model: BreathingModel, scan: Scan, context: Context) -> None:
    assert scan.gating is not None
    assert scan.gating.breathing is not None
    patient_mm, signal = model.amplitudes_mm @ scan.geometry.directions, scan.gating.breathing
    if scan.complete:
        context.say(
            "on inspiration the heart moves {:.1f} mm left, {:.1f} mm back and {:.1f} mm up".format(*patient_mm[0])
        )
    traces = {
        name: (signal.times_s, mm * signal.values)
        for name, mm in zip(("left", "back", "up"), patient_mm[0], strict=True)
    }
    context.record(Plot("Motion of the heart", "time (s)", "mm", traces), amplitudes_lps_mm=patient_mm.round(2))
    context.record(
        heart_centre_lps_mm=(scan.geometry.position_mm + model.heart.centre_mm @ scan.geometry.directions).round(1)
    )
    if model.shares is not None:
        travel = np.tensordot(np.linalg.norm(model.amplitudes_mm, axis=1), model.shares, 1)
        row = int(
            np.clip(
                (model.heart.centre_mm[1] / scan.geometry.fov_mm[1] + 0.5) * travel.shape[1], 0, travel.shape[1] - 1
            )
        )
        context.record(Plot("Motion by region, through the heart", picture=travel[:, row], colour_label="mm"))
