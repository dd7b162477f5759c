"""Dropping the start of a free-running scan."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Items, PassesParts, Projections, Scan
from stillheart.encoding.trajectory import Trajectory
from stillheart.motion.steady_state import first_steady_shot


class SteadyState(PassesParts):
    """Leave out the shots before the magnetisation has settled."""

    consumes = produces = (Scan,)
    needs = (Projections, Trajectory)

    skip_shots: int | None = Field(None, ge=0)
    """By default, found from the signal level of the projections."""

    def handle(self, scan: Scan, context: Context) -> Items:
        if scan.projections is None or scan.projections.usable.sum() < 2:
            yield scan
            return
        shots, first = scan.projections, self.skip_shots
        if first is None:
            early = np.flatnonzero(shots.usable & (scan.shot_times_s < 20))
            first = int(early[first_steady_shot(shots.magnitude[early].sum((1, 2)), scan.shot_times_s[early])])
        context.record(shots_dropped=first)
        steady = replace(shots, usable=shots.usable & (np.arange(len(shots.usable)) >= first))
        yield replace(scan, usable=scan.usable & (scan.shot_of_readout >= first), projections=steady)
