"""The centre of k-space, as each spoke has it."""

import numpy as np

from stillheart.chain.scan import Projections, Scan
from stillheart.encoding.trajectory import Spokes
from stillheart.kernels.rows import Rows
from stillheart.motion.centre_gating import mean_centres

_INTERPOLATED_SAMPLES = 4  # on each side; twofold oversampling makes so few enough
_GROUP_S = 0.06  # as long as a usual shot
SLOWEST_SHOT_S = 0.15  # projections that come less often miss a fast heart's systole


def centres_of(scan: Scan, spokes: Spokes, chosen: np.ndarray) -> np.ndarray:
    """(readout, coil) at k = 0. Unequal gradient delays make a spoke pass beside it, which a slope makes up for."""
    middle = int(np.abs(spokes.radii).argmin())
    around = slice(max(middle - _INTERPOLATED_SAMPLES, 0), middle + _INTERPOLATED_SAMPLES + 1)
    step, data = np.diff(spokes.radii[around]).mean(), scan.data[chosen, around]

    def at(samples: np.ndarray) -> np.ndarray:
        apart = (spokes.radii[around] / step - samples[:, None, None]).astype(np.float32)
        return (np.sinc(apart) * np.cos(np.pi * apart / (2 * _INTERPOLATED_SAMPLES + 2)) ** 2 @ data)[:, 0]

    if spokes.offsets is None:
        return at(np.zeros(1))
    ways, offsets = spokes.directions[chosen], spokes.offsets[chosen] / step
    nearest = -np.vecdot(offsets, ways) / np.vecdot(ways, ways)
    slopes = np.linalg.lstsq(ways, at(nearest + 0.5) - at(nearest - 0.5))[0]
    return at(nearest) - (offsets + nearest[:, None] * ways) @ slopes


def as_projections(scan: Scan) -> Projections | None:
    """Return the centres of each few spokes, which gate a scan in the place of repeated projections."""
    chosen, step_s = np.flatnonzero(scan.usable), scan.times_s[-1] / len(scan.times_s)
    if not (isinstance(scan.k, Spokes) and scan.k.is_3d and step_s > 0 and len(chosen)):
        return None
    length = max(round(_GROUP_S / step_s), 1)
    starts, group = np.arange(0, len(scan.heads), length), chosen // length
    counts = np.bincount(group, minlength=len(starts))
    values = mean_centres(centres_of(scan, scan.k, chosen), scan.k.directions[chosen], group, len(starts))
    times_s = np.add.reduceat(scan.times_s, starts) / np.diff(starts, append=len(scan.heads))
    return Projections(Rows([values]), starts, counts > length / 2, 0.0, times_s)
