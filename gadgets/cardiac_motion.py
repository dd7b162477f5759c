"""Finding how the heart moves with its beat."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from stillheart.anatomy.chambers import find_chambers
from stillheart.anatomy.parts import CHAMBERS, Part
from stillheart.chain import Bins, Context, Earlier, Plan, Plot, Scan, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.analysis import heart_of
from stillheart.chain.heart.pictures import frame_of
from stillheart.chain.phase_data import best_readouts, left_out_readouts, samples_at
from stillheart.chain.scan import BeatModel
from stillheart.chain.selection import CardiacPhases
from stillheart.encoding.effects.cardiac_motion import CardiacMotionField
from stillheart.encoding.terms import Grid
from stillheart.kernels.vectors import inner
from stillheart.motion.cardiac_motion import CardiacRegistration
from stillheart.recon.calibration import non_cartesian_maps
from stillheart.recon.heart.heart_box import HeartBox
from stillheart.recon.heart.phase_residual import PhaseData
from stillheart.recon.still import still_image

_MATRIX = 80  # across the field of view, which is 2.8 mm in an adult
_ITERATIONS = 5  # for the resting image that the phases are registered to
_LEAST_READOUTS = 20  # of a phase
_MARGIN_MM = 20.0  # for the fat that moves with the heart, and for the field to fade
_BOX_RADII = 3.0  # across; what pulsates is less than the heart
_SAME_BINS = 0.25  # the mean slip of the readouts, in bins


@dataclass
class _Fit:
    motion: CardiacMotionField
    readouts: np.ndarray
    resting_phase: int


class CardiacMotion(WorksAhead):
    """Find the warp from the resting heart to each cardiac phase, and attach it to the selection.

    A solver or `cine` then solves every phase under a prior that follows this motion, where left-out readouts agree.
    """

    consumes = (Bins,)
    produces = (CardiacPhases,)

    stiffness: float = Field(0.015, gt=0)
    """How strongly the field resists bending. A tenth of the default fits each phase's streaks."""
    weight: float = Field(0.35, ge=0)
    """How strongly each phase is held to the others, in units of its noise. More gives a smoother resting frame."""
    iterations: int = Field(2, ge=1, le=1000)
    """How many FISTA iterations on all phases come before the resting frame is sent."""

    def plan(self, plan: Plan) -> None:
        share = min(_MATRIX / plan.voxels ** (1 / 3), 1)
        plan.use(2 * share * plan.data_bytes + share**3 * plan.volume_bytes * (3 * plan.coils + 14))

    def resume(self, bins: Bins, earlier: Earlier | None, context: Context) -> Resumed:
        sizes = np.bincount(bins.cardiac, minlength=len(bins.trigger_times_ms))
        if len(sizes) < 2 or sizes.min() < _LEAST_READOUTS or bins.is_cartesian:
            context.say("the beat's motion is sought only in spokes or spirals that fill two or more phases")
            yield bins
            return None
        phases = CardiacPhases.of(bins)
        holds = earlier and earlier.settles_motion and _still_holds(earlier.result, phases)
        fit: _Fit = earlier.adopt() if earlier and holds else self._fit(phases, context)
        motion = replace(fit.motion, phase=phases.cardiac)
        yield replace(phases, beat=BeatModel(motion, fit.resting_phase, self.weight, self.iterations))
        return fit

    def _fit(self, phases: CardiacPhases, context: Context) -> _Fit:
        resolution_mm, rest = max(phases.scan.geometry.fov_mm) / _MATRIX, phases.resting_phase
        resting, _ = samples_at(phases.at_rest(), resolution_mm).coarsened(resolution_mm)
        maps = non_cartesian_maps(resting, "adaptive")
        image = still_image(resting, maps, _ITERATIONS)
        box = _heart_box(image, Grid(resting.shape, resting.voxel_mm), phases.scan)
        used, phase = best_readouts(phases, phases.cardiac)
        samples, kept = samples_at(used, resolution_mm).coarsened(resolution_mm)
        data = PhaseData(samples, phase[kept], len(phases.trigger_times_ms), image, maps, box)
        left_out = left_out_readouts(used)[kept]
        registration = CardiacRegistration(data.term(~left_out), data.still / data.unit, box.grid, self.stiffness)
        motion = CardiacMotionField(registration.search(rest), registration.nodes, phase[kept])
        travel_mm = np.percentile(np.linalg.norm(motion.fields_mm, axis=1), 99, (1, 2, 3))
        ratio = _misfit_ratio(data, motion, box, np.flatnonzero(left_out))
        context.say(f"the beat moves tissue by up to {travel_mm.max():.0f} mm, which leaves {ratio:.2f} of the misfit")
        curve = {"_": (phases.trigger_times_ms, travel_mm)}
        context.record(
            Plot("The beat", "time after the trigger (ms)", "mm from rest", curve), misfit_ratio=round(ratio, 3)
        )
        return _Fit(replace(motion, phase=phases.cardiac), phases.readouts, rest)


def _misfit_ratio(data: PhaseData, motion: CardiacMotionField, box: HeartBox, left_out: np.ndarray) -> float:
    """Return the left-out readouts' misfit with the motion as a term of the signal model, over that without it."""
    samples = data.samples.subset(left_out)
    samples.displacement = samples.displacement and samples.displacement.translation
    model = samples.model().on(box.grid, data.maps)
    residual = (
        model.with_effects(motion.subset(left_out)).forward(-data.still, model.forward(data.still)) + samples.data
    )
    return inner(residual, residual) / (inner(samples.data, samples.data) or 1)


def _still_holds(fit: _Fit, phases: CardiacPhases) -> bool:
    """Tell whether the readouts that were fitted are still in much the same bins, with the same rest."""
    _, then, now = np.intersect1d(fit.readouts, phases.readouts, True, True)
    count = len(phases.trigger_times_ms)
    slip = np.exp(2j * np.pi * (phases.cardiac[now] - fit.motion.phase[then]) / count).mean()
    is_same_rest = (phases.resting_phase - fit.resting_phase + 1) % count <= 2
    return is_same_rest and len(fit.motion.fields_mm) == count and abs(slip - 1) < 2 * np.pi * _SAME_BINS / count + 0.05


def _heart_box(image: np.ndarray, grid: Grid, scan: Scan) -> HeartBox:
    """Return the box about the chambers, or in a phantom about whatever pulsates."""
    frame = frame_of(replace(scan.geometry, matrix=grid.shape[::-1]))
    if chambers := find_chambers(np.abs(image), frame):
        indices = frame.to_indices(chambers.frame.to_patient(np.argwhere(chambers.mask(*CHAMBERS, Part.AORTIC_ROOT))))
        places_mm = (indices - np.array(grid.shape) // 2)[:, ::-1] * grid.voxel_mm
        size_mm = np.ptp(places_mm, axis=0) + 2 * _MARGIN_MM * chambers.scale
        return HeartBox.around((places_mm.min(0) + places_mm.max(0)) / 2, size_mm, grid)
    heart = heart_of(scan)
    return HeartBox.around(heart.centre_mm, np.full(3, _BOX_RADII * heart.radii_mm.max()), grid)
