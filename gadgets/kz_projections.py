"""The self-gating data of a stack of spirals or stars."""

from dataclasses import replace

import numpy as np

from stillheart.chain import Context, Items, PassesParts, Plan, Projections, Scan, StillheartError
from stillheart.encoding.trajectory import Trajectory
from stillheart.kernels.rows import Rows
from stillheart.motion.binning import kz_projection


class KzProjections(PassesParts):
    """Make a head-foot projection from each rotation's samples on the kz axis."""

    consumes = (Scan,)
    produces = (Scan, Projections)
    needs = (Trajectory,)

    def plan(self, plan: Plan) -> None:
        plan.require(cartesian=False, what="this chain is for stacks of spirals")

    def handle(self, scan: Scan, context: Context) -> Items:
        starts = np.flatnonzero(np.diff(scan.heads["idx"]["kspace_encode_step_1"].astype(int), prepend=-1))
        stops, partitions = np.r_[starts[1:], len(scan.heads)], scan.geometry.matrix[2]
        per_rotation = int(np.median(stops - starts))
        if per_rotation < max(partitions / 2, 4):
            raise StillheartError(
                "this is not a stack with its partitions in the inner loop; `free_running_5d` takes 3D radial scans"
            )
        centre = int(np.linalg.norm(scan.k[:1][0, :, :2], axis=1).argmin())
        on_axis, kz = scan.data[:, centre], scan.k.cropped(slice(centre, centre + 1))[:][:, 0, 2]
        rotations = [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]
        projections = Projections(
            Rows([np.array([kz_projection(on_axis[part], kz[part], partitions) for part in rotations])]),
            starts,
            np.array([scan.usable[part].all() for part in rotations]) & (stops - starts >= per_rotation),
            float(scan.geometry.voxel_mm[2] * (np.sign(scan.geometry.superior[2]) or 1)),
            np.array([scan.times_s[part][np.abs(kz[part]).argmin()] for part in rotations]),
        )
        yield replace(scan, projections=projections)
