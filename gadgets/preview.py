"""An image as the scan ends."""

from dataclasses import replace
from typing import Literal

import numpy as np

from stillheart.chain import Context, Earlier, Items, Plan, Scan, Volume
from stillheart.chain.ahead import Resumed, Watches
from stillheart.chain.clustering import SimbaClustering
from stillheart.chain.corrections.breathing import oriented, warn_of_trouble
from stillheart.chain.corrections.movement import without_movement
from stillheart.chain.corrections.signal import with_gains
from stillheart.chain.findings import Findings
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.gridding import grid, volumes_to_grid
from stillheart.motion.resting import quiet_readouts
from stillheart.motion.self_gating import self_gate

_ENOUGH_FOR_A_HEARTBEAT_S = 12
_ENOUGH_FOR_A_RHYTHM = 30  # beats; among fewer, three ectopic ones look like bigeminy


class Preview(SimbaClustering, Watches):
    """Grid the quiet readouts at the last of `buffer.interim_at`, so that an image can leave as the scan ends.

    Movement, a changing signal and the heart's translation with the breath are undone first.
    """

    produces = (Volume,)

    method: Literal["gated", "simba"] = "gated"
    """How readouts are chosen. Without a heartbeat, or with a Pilot Tone as `source`, it is always SIMBA."""
    interim: bool = False
    """Send the images of the earlier shares too, as the series Interim. Their verdicts are sent in any case."""

    def plan(self, plan: Plan) -> None:
        plan.use(0.02 * plan.data_bytes + plan.volume_bytes * volumes_to_grid(plan.coils))

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        is_ready = earlier and earlier.has_most_readouts
        yield (image := earlier.adopt() if earlier and is_ready else self._image(_corrected(scan, context)[0], context))
        yield scan
        return image

    def watch(self, scan: Scan, context: Context) -> Items:
        scan, concerns = _corrected(scan, context)
        verdict = "; and ".join(concerns) or "fine so far; the patient is lying still and breathing evenly"
        (context.warn if concerns else context.say)(f"at {scan.times_s[-1]:.0f} s: {verdict}")
        if self.interim:
            yield replace(self._image(scan, context), words=("Interim",), comments=(verdict,))

    def _image(self, scan: Scan, context: Context) -> Volume:
        gating = scan.gating
        assert gating is not None
        if self.method == "gated" and self.source == "projections" and gating.has_heartbeat:
            selection = scan.select(quiet_readouts(gating, scan.times_s), "Preview")
        else:
            selection = scan.select(self.label_shots(scan, context)[scan.shot_of_readout] == 0, "Preview")
        selection.comments = (f"{len(selection.readouts)} of {scan.usable.sum()} readouts",)
        if gating.travel:
            depth = gating.breathing_at(scan.times_s[selection.readouts])
            selection.displacement = Displacement(np.outer(depth, gating.travel.amplitude_mm)[None])
        return selection.volume(root_sum_of_squares(grid(selection.samples(lazy=True))))


def _corrected(scan: Scan, context: Context) -> tuple[Scan, list[str]]:
    """With what would be warned of. Later steps find the same in the whole scan, and report it."""
    quiet = replace(context, send_text=lambda _: None, findings=Findings(context.findings.gadget))
    scan = with_gains(without_movement(scan, quiet), quiet, by_spoke=False)
    gating = oriented(scan, self_gate(scan.projection_components()), quiet)
    if scan.times_s[-1] > _ENOUGH_FOR_A_HEARTBEAT_S:
        warn_of_trouble(gating, quiet, _ENOUGH_FOR_A_RHYTHM)
    return replace(scan, gating=gating), quiet.findings.warnings
