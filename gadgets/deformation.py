"""Correcting the breathing that bends the heart."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Earlier, Plan, Plot, Scan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.analysis import heart_of
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.samples import some_of
from stillheart.motion.agreement import breathing_gain
from stillheart.motion.breathing.breathing_states import STATE_MATRIX
from stillheart.motion.breathing.explained import weights_by_residual
from stillheart.motion.breathing.respiratory_motion import Fit, RespiratoryMotionField, fit_bending, refitted

_LEAST_TRAVEL_VOXELS = 0.5
_LEAST_GROUPS = 30
_JUDGED_READOUTS = 20_000
_USUAL_BEND_MM = 3.0


@dataclass
class _Breath:
    signal: np.ndarray
    """(readout of the scan,): 0 at end-expiration and 1 at a usual inspiration."""
    group: np.ndarray
    """(readout of the scan,): its shot or beat."""

    @classmethod
    def of(cls, scan: Scan) -> "_Breath | None":
        if (beats := scan.navigation) is not None:
            beat = (np.searchsorted(beats.first_readout, np.arange(len(scan.heads)), "right") - 1).clip(0)
            return cls(beats.position[beat], beat)
        if scan.gating and scan.gating.breathing:
            return cls(scan.gating.breathing_at(scan.times_s), (scan.times_s / 0.1).astype(int).clip(0))
        return None


class Deformation(WorksAhead):
    """Find how the breath stretches and turns the body, and attach that field to the selection.

    It starts from the translation that `fnav` or `inav_correction` attached, and leaves that in place unless the
    field explains left-out data better.
    """

    consumes = produces = (Selection,)
    one_result_a_scan = True

    enabled: bool = True
    """With false, the selection passes unchanged."""
    states: int = Field(5, ge=2, le=16)
    """Breathing states with a field of their own. Each adds to the solver's time."""
    stiffness: float = Field(0.003, gt=0)
    """How strongly the field resists bending."""
    inspiration_weight: float = Field(0.25, gt=0, le=1)
    """The weight of a readout at inspiration, where the field's error is largest. Less if the heart bends far."""
    label: str = "NonRigid"
    """Added to the series' description when the field is used."""

    def plan(self, plan: Plan) -> None:
        if self.enabled:
            plan.use(plan.data_bytes * min(2 * STATE_MATRIX / plan.voxels ** (1 / 3), 2))
            plan.held_bytes += int(plan.is_cartesian * self.states * plan.volume_bytes)

    def resume(self, selection: Selection, earlier: Earlier | None, context: Context) -> Resumed:
        breath, fit = _Breath.of(selection.scan) if self.enabled else None, None
        if breath:
            fit = self._carried_over(selection, earlier, context) or self._fit(selection, breath, context)
        yield self._bent(selection, breath, fit, context) if breath and fit and fit.beats_translation else selection
        return fit

    def _carried_over(self, selection: Selection, earlier: Earlier | None, context: Context) -> Fit | None:
        scan, fit = selection.scan, earlier.result if earlier else None
        if earlier is None or fit is None or earlier.scan is scan:
            return fit
        before, now = _Breath.of(earlier.scan), _Breath.of(scan)
        if not (earlier.settles_motion and before and now):
            return None
        if (gain := breathing_gain(before.signal, now.signal[: len(before.signal)])) is None:
            return None
        fit = replace(fit, model=fit.model.rescaled(gain))
        if selection.is_cartesian and not earlier.is_late:  # each central line comes once, so the part lacked some
            samples = selection.samples(max(scan.geometry.fov_mm) / STATE_MATRIX)
            fit = refitted(fit, samples, now.signal[selection.readouts], self.stiffness)
        _tell(fit, scan, context)
        return fit

    def _fit(self, selection: Selection, breath: _Breath, context: Context) -> Fit | None:
        scan, signal = selection.scan, breath.signal[selection.readouts]
        shifts_mm = selection.displacement.shifts_mm[0] if selection.displacement else np.zeros((len(signal), 3))
        if beats := scan.navigation:  # a field can follow the heart in full, where a translation had better not
            unused_mm = beats.shifts_mm * (1 - beats.helpful_shares) @ scan.geometry.directions.T
            shifts_mm = shifts_mm + unused_mm[breath.group[selection.readouts]]
        amplitude_mm = np.linalg.lstsq(np.c_[signal, np.ones(len(signal))], shifts_mm)[0][0]
        # A navigator is believed. Autofocus can settle on a bright, still chest wall, and the field then does better.
        if scan.navigation and np.linalg.norm(amplitude_mm) < _LEAST_TRAVEL_VOXELS * scan.geometry.voxel_mm.min():
            context.say("the heart hardly moves with the breath, so no deformation is sought")
            return None
        if scan.navigation is None:  # the whole beat breathes alike, and gives five times the data
            selection = scan.select(True)
            signal = breath.signal[selection.readouts]
            selection.displacement = Displacement(np.outer(signal, amplitude_mm)[None])
        samples = selection.samples(max(scan.geometry.fov_mm) / STATE_MATRIX)
        group = breath.group[selection.readouts]
        if len(np.unique(group)) < _LEAST_GROUPS:
            context.say("the scan is too short to check a deformation, so only the translation is undone")
            return None
        start = RespiratoryMotionField.of_translation(samples.fov_mm, amplitude_mm, heart_of(scan))
        fit = fit_bending(samples, signal, group, start, self.stiffness)
        _tell(fit, scan, context)
        return fit

    def _bent(self, selection: Selection, breath: _Breath, fit: Fit, context: Context) -> Selection:
        signal, group = breath.signal[selection.readouts], breath.group[selection.readouts]
        if isinstance(selection, Bins) and len(selection.trigger_times_ms) > 1:  # or systole would be weighted down
            rr_s = selection.trigger_times_ms[1] * len(selection.trigger_times_ms) / 1000
            group = (selection.scan.times_s[selection.readouts] / rr_s).astype(int).clip(0)
        strain = signal * max(fit.model.bend_mm() / _USUAL_BEND_MM, 1)
        weights = 1 / (1 + (1 / self.inspiration_weight - 1) * strain**2)
        weights *= 1 if selection.weights is None else selection.weights
        bent = replace(selection, displacement=fit.model.displacement(signal, self.states, selection.weights))
        explained = _residual_weights(bent, group, fit)
        context.record(doubted_readouts=int((explained < 0.5).sum()))
        return replace(bent, weights=weights * explained, words=(*selection.words, *self.label.split()))


def _residual_weights(bent: Selection, group: np.ndarray, fit: Fit) -> np.ndarray:
    """(selected readout,). In a long scan, some of each group's readouts speak for all."""
    some = some_of(len(group), len(group) if len(group) < 2 * _JUDGED_READOUTS else _JUDGED_READOUTS)
    judged = replace(bent.subset(some), coil_mixing=None)  # the fit's maps are for all coils
    samples, by_group = judged.samples(float(fit.states.voxel_mm.max())), np.ones(group.max() + 1)
    by_group[group[some]] = weights_by_residual(samples, group[some], fit.image, fit.states.maps, fit.states.voxel_mm)
    return by_group[group]


def _tell(fit: Fit, scan: Scan, context: Context) -> None:
    model, evidence = fit.model, f"its misfit to left-out data is {fit.misfit_ratio:.2f} of the translation's"
    if fit.beats_translation:
        travel = f"{np.linalg.norm(model.heart_mm(np.ones(1))):.1f} mm"
        context.say(f"on inspiration the heart bends by {model.bend_mm():.1f} mm and moves {travel}; {evidence}")
    else:
        context.say(f"a deformation explains the scan no better, so only the translation is undone; {evidence}")
    context.record(
        used=fit.beats_translation, misfit_ratio=round(fit.misfit_ratio, 3), bend_mm=round(model.bend_mm(), 1)
    )

    def coronal(volume: np.ndarray) -> np.ndarray:
        upright = scan.geometry.directions
        back, up = np.abs(upright[:, 1]).argmax(), np.abs(upright[:, 2]).argmax()
        share = np.clip(model.heart.centre_mm[back] / scan.geometry.fov_mm[back] + 0.5, 0, 0.999)
        plane = np.take(volume, int(share * volume.shape[2 - back]), 2 - back)
        across = next(axis for axis in range(3) if axis not in (back, up))
        plane = plane if up > across else plane.T
        return plane[:: 1 if upright[up, 2] > 0 else -1, :: 1 if upright[across, 0] > 0 else -1]

    travel_mm = np.linalg.norm(model.terms_mm[0], axis=0)
    context.record(
        Plot("Motion field at inspiration, through the heart", picture=coronal(travel_mm), colour_label="mm")
    )
    pair = np.hstack([coronal(np.abs(image)) for image in (fit.rigid_image, fit.image)]).clip(0, 1.3)
    context.record(Plot("The heart, coarse: with the translation (left) and the field (right)", picture=pair))
