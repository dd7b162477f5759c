"""What the early and the late pass leave for a series of the whole scan."""

from dataclasses import dataclass, replace

import numpy as np

from stillheart.chain.later_readouts import later_readouts
from stillheart.chain.selection import Bins
from stillheart.recon.five_d.fine_detail import GriddedDetail
from stillheart.recon.five_d.series import Start

_SAME_PLACE_VOXELS = 0.3  # of the coarse grid; one round makes up for so much


@dataclass
class EarlyStart:
    """The start of a series that a part of the scan gave."""

    start: Start
    bins: Bins
    resolution_mm: float
    detail: GriddedDetail | None = None
    """From a late pass."""
    later: np.ndarray | None = None
    """Which readouts of `bins` the detail lacks, once it has been carried to them."""

    @property
    def late(self) -> tuple[GriddedDetail, np.ndarray] | None:
        """The detail and the readouts that it lacks, if it can be gone on from."""
        return None if self.detail is None or self.later is None else (self.detail, self.later)

    def carried_to(self, bins: Bins) -> "EarlyStart | None":
        """Return it for these phases, or None if the breath's model has changed or a phase had no readouts.

        Each new phase is the mean of those that its readouts had. The detail is dropped if it no longer holds.
        """
        _, then, now = np.intersect1d(self.bins.readouts, bins.readouts, True, True)
        counts = np.zeros((len(bins.trigger_times_ms), len(self.start.cine)), np.float32)
        np.add.at(counts, (bins.cardiac[now], self.bins.cardiac[then]), 1)
        shifts_mm = [
            version.displacement.shifts_mm[0, shared] if version.displacement else np.zeros((1, 3))
            for version, shared in ((self.bins, then), (bins, now))
        ]
        moved_voxels = np.abs(np.median(shifts_mm[1] - shifts_mm[0], axis=0)).max() / self.resolution_mm
        kinds = {
            (version.respiratory.max(), bool(version.displacement and version.displacement.deformation))
            for version in (self.bins, bins)
        }
        if moved_voxels > _SAME_PLACE_VOXELS or len(kinds) > 1 or not counts.any(1).all():
            return None
        shares = counts / counts.sum(1, keepdims=True)
        start = replace(self.start, cine=np.tensordot(shares, self.start.cine, 1))
        if self.detail is None or (later := later_readouts(self.bins, bins)) is None:
            return EarlyStart(start, bins, self.resolution_mm)
        detail = replace(self.detail, courses=shares @ self.detail.courses)
        return EarlyStart(start, bins, self.resolution_mm, detail, later)
