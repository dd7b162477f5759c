"""An image as the scan ends."""

from dataclasses import replace

import numpy as np

from stillheart.chain import Context, Earlier, Items, Plan, Scan, Volume
from stillheart.chain.ahead import Resumed, Watches
from stillheart.chain.analysis import positions_of
from stillheart.chain.clustering import SimbaClustering
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.gridding import grid, volumes_to_grid
from stillheart.motion.bulk import TOLERANCE_MM


class Preview(SimbaClustering, Watches):
    """SIMBA on the last of `buffer.interim_at`, so that an image can leave with the last readout."""

    produces = (Volume,)

    interim: bool = False
    """Send the images of the earlier shares too, as the series Interim. Their verdicts are sent in any case."""

    def plan(self, plan: Plan) -> None:
        plan.use(0.02 * plan.data_bytes + plan.volume_bytes * volumes_to_grid(plan.coils))

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        yield (image := earlier.adopt() if earlier and earlier.has_most_readouts else self._image(scan, context))
        yield scan
        return image

    def watch(self, scan: Scan, context: Context) -> Items:
        verdict = _verdict(scan)
        (context.say if verdict.startswith("fine") else context.warn)(f"at {scan.times_s[-1]:.0f} s: {verdict}")
        if self.interim:
            yield replace(self._image(scan, context), words=("Interim",), comments=(verdict,))

    def _image(self, scan: Scan, context: Context) -> Volume:
        selection = scan.select(self.label_shots(scan, context)[scan.shot_of_readout] == 0, "Preview")
        selection.comments = (f"{len(selection.readouts)} of {scan.usable.sum()} readouts",)
        return selection.volume(root_sum_of_squares(grid(selection.samples(lazy=True))))


def _verdict(scan: Scan) -> str:
    positions = positions_of(scan)
    start_s, stop_s = positions.longest_still_s(TOLERANCE_MM)
    if stop_s - start_s < np.ptp(positions.starts_s):
        moved_s = stop_s if stop_s < positions.starts_s[-1] else start_s
        distance_mm = np.linalg.norm(np.ptp(positions.shifts_mm, axis=0))
        return f"the patient moved by about {distance_mm:.0f} mm near {moved_s:.0f} s; ask them to lie still"
    return "fine so far; the patient is lying still"
