"""Settling where each sample lies in k-space."""

from dataclasses import replace

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.placement import place
from stillheart.chain import Context, Gadget, Items, Scan
from stillheart.encoding.trajectory import Trajectory


class TrajectoryGadget(Gadget, Choices):
    """Place each readout: by the Cartesian counters, by the trajectory that was sent, or on a 3D radial phyllotaxis.

    Its parameters override what is inferred about the scan, for every step of the chain.
    """

    consumes = (Scan,)
    produces = (Scan, Trajectory)

    def process(self, items: Items, context: Context) -> Items:
        relied_on = set()
        for scan in items:
            if not isinstance(scan, Scan):
                yield scan
                continue
            if scan.share_received > 0.45:
                relied_on.add(context.acquisition.pattern)
            note = context.correct if scan.complete else lambda _: None
            placed = place(
                scan.heads, scan.data, scan.sent_trajectory, scan.sent_reach, context.acquisition, self, note
            )
            context.record(**placed.facts)
            projections = scan.projections
            if projections is not None:
                step_mm = placed.projection_step_mm
                projections = None if step_mm is None else replace(projections, step_mm=step_mm)
            yield replace(
                scan, trajectory=placed.trajectory, geometry=placed.geometry, usable=scan.usable & placed.usable,
                reference=placed.reference, projections=projections, follows_snapshots=len(relied_on) < 2,
            )  # fmt: skip
