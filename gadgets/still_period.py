"""Leaving out what was acquired before or after the patient moved."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Context, Items, Plot, Projections, Scan, WorksAhead
from stillheart.chain.analysis import positions_of
from stillheart.encoding.trajectory import Trajectory
from stillheart.motion.bulk import TOLERANCE_MM


class StillPeriod(WorksAhead):
    """Follow the position of the body, and keep the longest stretch in which it lay still."""

    consumes = produces = (Scan,)
    needs = (Projections, Trajectory)

    tolerance_mm: float = Field(TOLERANCE_MM, gt=0)
    """A smaller shift is no movement."""
    least_share: float = Field(0.25, ge=0, le=1)
    """If the longest still stretch is less of the scan than this, everything is kept."""

    def handle(self, scan: Scan, context: Context) -> Items:
        positions = positions_of(scan)
        start_s, stop_s = positions.longest_still_s(self.tolerance_mm)
        still = (scan.times_s >= start_s) & (scan.times_s < stop_s)
        share = still[scan.usable].mean()
        middles_s = (positions.starts_s[1:] + positions.starts_s[:-1]) / 2
        traces = Plot.traces(middles_s, positions.shifts_mm @ scan.geometry.directions)
        spans = {"still": np.array([[start_s, stop_s]])}
        context.record(Plot("Position of the body", "time (s)", "mm", traces, spans=spans), share_still=round(share, 3))
        if share < self.least_share:
            context.warn("the patient never lay still for long, so all data are kept; expect blurring")
        elif share < 1:
            context.warn(f"the patient moved; only {start_s:.0f} s to {stop_s:.0f} s of the scan are used")
            shots = replace(scan.shots, usable=scan.shots.usable & still[scan.shots.first_readout])
            scan = replace(scan, usable=scan.usable & still, projections=shots)
        yield scan
