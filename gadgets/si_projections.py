"""The self-gating readouts of a free-running radial scan."""

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Gadget, Items, Plan, Projections, Readouts
from stillheart.encoding.fourier import profile_magnitudes
from stillheart.kernels.rows import Rows


class SiProjections(Gadget):
    """Take the superior-inferior projection that starts each shot. Put it before anything that mixes coils."""

    consumes = (Readouts,)
    produces = (Readouts, Projections)

    spokes_per_shot: int | None = Field(None, ge=2)
    """The same as trajectory.spokes_per_shot."""

    def plan(self, plan: Plan) -> None:
        plan.require(cartesian=False, what="this chain is for free-running 3D radial scans")
        plan.held_bytes += plan.data_bytes // 2 // (self.spokes_per_shot or 22)

    def process(self, items: Items, context: Context) -> Items:
        seen, last_shot = 0, -1
        for item in items:
            if isinstance(item, Readouts) and item.is_imaging and not context.acquisition.is_later_echo(item.heads):
                shots = item.heads["idx"]["segment"].astype(int)
                first = np.flatnonzero(np.diff(shots, prepend=last_shot))
                if len(first):
                    yield Projections(Rows([profile_magnitudes(item.data[first])]), seen + first, item.usable[first])
                seen, last_shot = seen + len(item), shots[-1]
            yield item
