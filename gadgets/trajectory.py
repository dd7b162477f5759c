"""Settling where each sample lies in k-space."""

from dataclasses import replace

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Correction
from stillheart.acquisition.trajectories.placement import place
from stillheart.chain import Context, Items, PassesParts, Plan, Scan
from stillheart.chain.spoke_centres import SLOWEST_SHOT_S, as_projections
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.trajectory import Trajectory
from stillheart.findings import causes


class TrajectoryGadget(PassesParts, Choices):
    """Place each readout: by the Cartesian counters, by the trajectory that was sent, or on a 3D radial phyllotaxis.

    Its parameters override what is inferred about the scan, for every step of the chain.
    """

    consumes = (Scan,)
    produces = (Scan, Trajectory)

    def plan(self, plan: Plan) -> None:
        if plan.acquisition and plan.acquisition.kind == "spiral":  # straight readouts are kept as two vectors
            plan.held_bytes += plan.readouts * plan.samples * 12

    def handle(self, scan: Scan, context: Context) -> Items:
        yield self._placed(replace(scan, echoes=tuple(self._placed(echo, context) for echo in scan.echoes)), context)

    def _placed(self, scan: Scan, context: Context) -> Scan:
        def note(correction: Correction) -> None:
            if not (context.is_part and correction.cause == causes.DATA_MISSING):  # the rest is still to come
                context.correct(correction)

        placed = place(scan.heads, scan.data, scan.sent_trajectory, scan.sent_reach, context.acquisition, self, note)
        context.record(**placed.facts)
        if self.shift_to_position != "none" and not context.acquisition.is_cartesian:
            shift_mm = (
                placed.geometry.directions @ placed.geometry.position_mm * [1, 1, self.shift_to_position == "all"]
            )
            scan = replace(scan, effects=(*scan.effects, Displacement(np.tile(shift_mm, (1, len(scan.heads), 1)))))
        shots, step_mm = scan.projections, placed.projection_step_mm
        scan = replace(
            scan, trajectory=placed.trajectory, geometry=placed.geometry, usable=scan.usable & placed.usable,
            reference=placed.reference,
        )  # fmt: skip
        if shots is None:
            return scan
        if step_mm and scan.times_s[-1] / len(shots.usable) < SLOWEST_SHOT_S:
            return replace(scan, projections=replace(shots, step_mm=step_mm))
        if centres := as_projections(scan):
            finding = "beat and breath are sought in the centre of k-space"
            context.correct(Correction(finding, "no spoke repeats often enough", is_warning=False))
        return replace(scan, projections=centres)
