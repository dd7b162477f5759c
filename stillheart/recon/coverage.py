"""The corners of k-space, which spokes never reach."""

import numpy as np

from stillheart.encoding.fourier import filtered, relative_radius
from stillheart.encoding.trajectory import Spokes, Trajectory

# A prior fills them in, with detail that is partly right just beyond the spokes' ends and invention further out.
# Against a truth that has the corners, this ramp does better than keeping them or cutting them off.
_FADED_AT = 1.3  # times the spokes' reach


def within_coverage(image: np.ndarray, trajectory: Trajectory) -> np.ndarray:
    """(z, y, x), with frequencies beyond the ends of 3D spokes faded out. Any other image is returned as it is."""
    if not (isinstance(trajectory, Spokes) and trajectory.is_3d):
        return image
    reach = np.abs(trajectory.directions).max(0)[::-1] * np.abs(trajectory.radii).max()
    radius = relative_radius(image.shape, reach)
    return filtered(image, ((_FADED_AT - radius) / np.float32(_FADED_AT - 1)).clip(0, 1))
