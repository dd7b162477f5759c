"""What the early and the late pass leave for a series of the whole scan."""

from dataclasses import dataclass, replace

import numpy as np

from stillheart.chain.later_readouts import later_readouts
from stillheart.chain.selection import Bins
from stillheart.recon.five_d.fine_detail import GriddedDetail
from stillheart.recon.five_d.series import Start

_SAME_PLACE_VOXELS = 0.3  # of the coarse grid; one round makes up for so much


@dataclass
class LateDetail:
    """The fine detail that most of the scan gave."""

    gridded: GriddedDetail
    bins: Bins

    def carried_to(self, bins: Bins) -> tuple[GriddedDetail, np.ndarray] | None:
        """Return it for these phases, and which of their readouts it lacks. None if it no longer holds."""
        later, shares = later_readouts(self.bins, bins), _phase_shares(self.bins, bins)
        if later is None or shares is None:
            return None
        return replace(self.gridded, courses=shares @ self.gridded.courses), later


@dataclass
class EarlyStart:
    """The start of a series that a part of the scan gave."""

    start: Start
    bins: Bins
    resolution_mm: float
    detail: LateDetail | None = None

    def carried_to(self, bins: Bins) -> "EarlyStart | None":
        """Return it for these phases, or None if the breath's model has changed."""
        _, then, now = np.intersect1d(self.bins.readouts, bins.readouts, True, True)
        shifts_mm = [
            version.displacement.shifts_mm[0, shared] if version.displacement else np.zeros((1, 3))
            for version, shared in ((self.bins, then), (bins, now))
        ]
        moved_voxels = np.abs(np.median(shifts_mm[1] - shifts_mm[0], axis=0)).max() / self.resolution_mm
        kinds = {
            (version.respiratory.max(), bool(version.displacement and version.displacement.deformation))
            for version in (self.bins, bins)
        }
        if moved_voxels > _SAME_PLACE_VOXELS or len(kinds) > 1 or (shares := _phase_shares(self.bins, bins)) is None:
            return None
        return replace(self, start=replace(self.start, cine=np.tensordot(shares, self.start.cine, 1)), bins=bins)


def _phase_shares(part: Bins, whole: Bins) -> np.ndarray | None:
    """(new phase, old phase): each new one is the mean of those that its readouts had. None if one had no readouts."""
    _, then, now = np.intersect1d(part.readouts, whole.readouts, True, True)
    counts = np.zeros((len(whole.trigger_times_ms), len(part.trigger_times_ms)), np.float32)
    np.add.at(counts, (whole.cardiac[now], part.cardiac[then]), 1)
    return counts / counts.sum(1, keepdims=True) if counts.any(1).all() else None
