"""Unfolding an accelerated Cartesian scan."""

import numpy as np

from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.coil_maps import coil_maps
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.kernels.axis_matrix import regrid
from stillheart.solvers.conjugate_gradients import conjugate_gradients

_PENALTY = 1e-4  # keeps voxels that no coil sees from growing; too small to bias any other


def unfolded(lines: LineProfiles, calibration: LineProfiles, iterations: int, is_mean: bool = False) -> np.ndarray:
    """x = P argmin_u ||A P u - y||^2 + l ||u||^2 with ESPIRiT maps: (*lines.grid_shape, 1), complex64.

    P is 1 unless the calibration `is_mean` of the frames. Change over time then leaves ghosts in it, where the maps
    are those of the ghost's source and cannot unfold; P, the mean's magnitude, gives the signal back to the source.
    Tsao et al., Magn Reson Med 2003;50:1031.
    """
    maps = coil_maps(calibration.calibration_images(window=False), lines.grid_shape, "espirit")
    prior = np.ones((1, 1, 1, 1), np.float32)
    if is_mean:
        magnitude = regrid(root_sum_of_squares(calibration.calibration_images(window=True)), lines.grid_shape)
        prior = (magnitude / np.float32(0.3 * magnitude.max())).clip(0.05, 1)[..., None]
    samples = lines.samples()
    return prior * conjugate_gradients(samples.data_term(maps * prior), iterations, _PENALTY).image[..., None]
