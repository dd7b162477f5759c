"""Keeping the data of a patient who moves."""

from pydantic import Field

from stillheart.chain import Context, Earlier, Projections, Scan, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.analysis import positions_of
from stillheart.chain.corrections.movement import without_movement
from stillheart.encoding.trajectory import Trajectory
from stillheart.motion.bulk import TOLERANCE_MM


class StillPeriod(WorksAhead):
    """Follow the body, register the periods in which it lay still, and drop the rest."""

    consumes = produces = (Scan,)
    needs = (Projections, Trajectory)

    tolerance_mm: float = Field(TOLERANCE_MM, gt=0)
    """A smaller shift is no movement."""
    least_share: float = Field(0.25, ge=0, le=1)
    """If the still periods are less of the scan than this, everything is kept."""
    register_periods: bool = True
    """With false, only the longest still period is used."""

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        positions = positions_of(scan, earlier.result if earlier and earlier.is_late else None)
        yield without_movement(scan, positions, context, self.tolerance_mm, self.least_share, self.register_periods)
        return positions
