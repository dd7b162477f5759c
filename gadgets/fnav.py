"""Correcting breathing by autofocus."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Earlier, Plan, Plot, Scan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.analysis import heart_of
from stillheart.motion.agreement import breathing_gain
from stillheart.motion.breathing.fnav import BreathingModel, heart_amplitude, regional_model
from stillheart.motion.gating import Gating


class Fnav(WorksAhead):
    """fNAV: find how far each region moves with the breathing signal, and attach that motion to the selection.

    The first selection of a scan decides; the others share its result. One from late in the scan is kept.
    """

    consumes = produces = (Selection,)
    needs = (Gating,)
    one_result_a_scan = True

    layers: int = Field(4, ge=1, le=8)
    """The most regions with a motion of their own. With 1, everything moves with the heart."""
    label: str = "fNAV"
    """Added to the series' description."""

    def plan(self, plan: Plan) -> None:
        plan.use(plan.data_bytes * max(plan.selected, 0.6) + 1e9 * min(0.17 + plan.voxels / 100**3, 1))
        plan.layers = self.layers

    def resume(self, selection: Selection, earlier: Earlier | None, context: Context) -> Resumed:
        scan, gating, model = selection.scan, selection.scan.gating, None
        if gating and gating.breathing:
            model = earlier.result if earlier and earlier.scan is scan else self._model(selection, earlier, context)
            if model is not None:
                motion = model.displacement(gating.breathing_at(scan.times_s[selection.readouts]))
                words = (*selection.words, *self.label.split())
                selection = replace(selection, displacement=motion.after(selection.displacement), words=words)
        yield selection
        return model

    def _model(self, selection: Selection, earlier: Earlier | None, context: Context) -> BreathingModel | None:
        scan, model = selection.scan, earlier.result if earlier else None
        if earlier and earlier.settles_motion and model and earlier.scan.gating and scan.gating:
            gain = breathing_gain(*(g.breathing_at(earlier.scan.times_s) for g in (earlier.scan.gating, scan.gating)))
            if gain is not None:
                _tell(model := replace(model, amplitudes_mm=model.amplitudes_mm * gain), scan, context)
                return model
        return self._estimate(selection, model, context)

    def _estimate(self, selection: Selection, start: BreathingModel | None, context: Context) -> BreathingModel | None:
        scan, gating = selection.scan, selection.scan.gating
        assert gating is not None
        phase = gating.phase(scan.times_s) if gating.has_heartbeat else None
        focused = _with_whole_breaths(selection, gating, phase)
        samples, breathing = focused.samples(resolution_mm=2), gating.breathing_at(scan.times_s[focused.readouts])
        if start is None:
            heart = heart_of(scan)
            axes = np.argsort(-np.abs(scan.geometry.superior), kind="stable").tolist()
            model = BreathingModel(heart_amplitude(samples, breathing, heart, axes)[None], heart)
        else:
            refined = heart_amplitude(samples, breathing, start.heart, start_mm=start.amplitudes_mm[0])
            model = BreathingModel(refined[None], start.heart)
        if not model.amplitudes_mm.any():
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
    ways = zip(patient_mm[0], (("right", "left"), ("forwards", "back"), ("down", "up")), strict=True)
    moves = [f"{abs(mm):.1f} mm {words[int(mm > 0)]}" for mm, words in ways]
    context.say(f"on inspiration the heart moves {moves[2]}, {moves[1]} and {moves[0]}")
    traces = Plot.traces(signal.times_s, np.outer(signal.values, patient_mm[0]))
    context.record(Plot("Motion of the heart", "time (s)", "mm", traces), amplitudes_lps_mm=patient_mm.round(2))
    context.record(
        heart_centre_lps_mm=(scan.geometry.position_mm + model.heart.centre_mm @ scan.geometry.directions).round(1)
    )
    if model.shares is not None:
        travel = np.tensordot(np.linalg.norm(model.amplitudes_mm, axis=1), model.shares, 1)
        share = np.clip(model.heart.centre_mm[1] / scan.geometry.fov_mm[1] + 0.5, 0, 0.999)
        row = int(share * travel.shape[1])
        context.record(Plot("Motion by region, through the heart", picture=travel[:, row], colour_label="mm"))
