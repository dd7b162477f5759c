"""The noise of a Cartesian image, for SNR units. Kellman and McVeigh, Magn Reson Med 2005;54:1439."""

import numpy as np

from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.recon.cartesian.grappa import Grappa


def g_factor(lines: LineProfiles, grappa: Grappa, of_lattice: np.ndarray) -> np.ndarray:
    """On the lines' grid, from that of the lattice alone. The reference lines that are kept lower it.

    With a share f of k-space fully sampled, the variance is (1 - f) R g^2 + f times that of a full scan.
    """
    made, stride = len(grappa.missing(lines)), grappa.lattice.acceleration
    whole = made + len(lines.steps)
    skipping = min(made * stride / (stride - 1) / whole, 1)
    return np.sqrt((skipping * stride * of_lattice**2 + 1 - skipping) * len(lines.steps) / whole)


def noise_unit(samples: Samples, lines: LineProfiles, made_lines: int = 0) -> float:
    """The standard deviation of the image's real part where g = 1, with `made_lines` filled in.

    Where the noise was not measured, it is what noise of 1 in each part of a sample would give.
    """
    trajectory = samples.trajectory
    assert isinstance(trajectory, CartesianLines)
    in_band = np.count_nonzero(np.abs(trajectory[:1][0, :, 0] + 1e-6) < 0.5)
    variance = in_band * np.mean(1 / lines.copies) * (len(lines.steps) + made_lines) ** 2 / len(lines.steps)
    return float((samples.noise_sigma or np.sqrt(2)) * np.sqrt(variance / 2) / np.prod(trajectory.grid_fov_voxels))
