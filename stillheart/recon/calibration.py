"""Coil maps from a scan's own middle of k-space."""

import numpy as np

from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.coil_maps import MapMethod, coil_maps
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples
from stillheart.errors import TooLittleData
from stillheart.recon.cartesian.completion import completed

MAP_MATRIX = 32


def cartesian_maps(calibration: LineProfiles, method: MapMethod, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """(*shape, coil); by default on the lines' own grid."""
    if (whole := calibration if calibration.can_calibrate else completed(calibration)) is None:
        raise TooLittleData(
            "the middle of k-space is not fully sampled, so there is no calibration region for coil maps; "
            "`default` gives the zero-filled image"
        )
    images = whole.calibration_images(window=method == "adaptive")
    return coil_maps(images, shape or calibration.grid_shape, method)


def non_cartesian_maps(samples: Samples, method: MapMethod) -> np.ndarray:
    """(*samples.shape, coil). Spokes and spirals sample the middle fully. Coils do not move, so motion is left in."""
    coarse = CoarseGridding(samples, float(samples.fov_mm.max()) / MAP_MATRIX, window=float(method == "adaptive"))
    return coil_maps(coarse.images(), samples.shape, method)
