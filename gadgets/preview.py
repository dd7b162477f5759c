"""An image as the scan ends."""

from dataclasses import replace
from typing import Literal

import numpy as np

from stillheart.chain import Context, Earlier, Items, Plan, Projections, Scan, Volume
from stillheart.chain.ahead import Resumed, Watches
from stillheart.chain.clustering import SimbaClustering
from stillheart.chain.findings import all_reported
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.gridding import grid, volumes_to_grid
from stillheart.findings import causes
from stillheart.findings.finding import Severity
from stillheart.findings.verdict import upheld, verdict_of
from stillheart.motion.gating import Gating
from stillheart.motion.resting import quiet_readouts


class Preview(SimbaClustering, Watches):
    """Grid the quiet readouts at the last of `buffer.interim_at`, so that an image can leave as the scan ends.

    It has the gating and the corrections of the steps before it, and undoes the heart's translation with the breath.
    At the earlier shares it tells the operator what those steps find.
    """

    produces = (Volume,)
    needs = (Projections, Gating)
    keeps_results = True

    method: Literal["gated", "simba"] = "gated"
    """How readouts are chosen. Without a heartbeat, or with a Pilot Tone as `source`, it is always SIMBA."""
    interim: bool = False
    """Send the images of the earlier shares too, as the series Interim. What they show is told in any case."""

    def plan(self, plan: Plan) -> None:
        plan.use(0.02 * plan.data_bytes + plan.volume_bytes * volumes_to_grid(plan.coils))

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        yield (image := self._image(scan, context).stamped(context.verdict))
        yield scan
        return image

    def watch(self, scan: Scan, context: Context) -> Items:
        found = upheld(all_reported(context.all_findings))  # a header's quirk is no reason to stop a scan
        doubts = [f for f in found if f.cause.severity > Severity.NOTICE and f.cause != causes.HEADER_OVERRULED]
        text = "; and ".join(f.text for f in doubts) or "fine so far; the patient is lying still and breathing evenly"
        if doubts:
            context.report(
                causes.SO_FAR, f"at {scan.times_s[-1]:.0f} s: {text}. {verdict_of(doubts).concerns[0].advice}"
            )
        else:
            context.say(f"at {scan.times_s[-1]:.0f} s: {text}")
        if self.interim:
            image = replace(self._image(scan, context), words=("Interim",), comments=(text,))
            yield image.stamped(context.verdict)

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
        return replace(selection.volume(root_sum_of_squares(grid(selection.samples(lazy=True)))), role="early")
