"""The data that an image would give, without the weights and the set-up that a solver's operator has."""

from dataclasses import replace

import numpy as np

from stillheart.encoding.displacement import phase_ramps
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.samples import Samples


def add_prediction(samples: Samples, maps: np.ndarray, image: np.ndarray, data: np.ndarray) -> np.ndarray:
    """data += A x, in place, with the samples' deformation, or else with the heart's translation.

    image: (z, y, x); maps: (z, y, x, coil); data: contiguous (readout, sample, coil). `samples.data` is not read.
    """
    if (bent := samples.deformation) is not None:
        for state, chosen, part in replace(samples, data=np.empty((len(data), 0, 0))).by_state():
            moved = bent.warp(state, image.shape, samples.voxel_mm).forward(image)
            data[chosen] = add_prediction(part, maps, moved, data[chosen])
        return data
    k, displacement = samples.trajectory[:], samples.displacement
    shifts_mm = np.zeros((len(k), 3)) if displacement is None else displacement.shifts_mm[0]
    is_held = np.abs(k).max(-1) <= 0.5  # the image has no finer detail
    ramps = phase_ramps(k, -shifts_mm / samples.voxel_mm, is_held)
    return Nufft(k.clip(-0.5, 0.5), image.shape).forward(image, maps, ramps, add_to=data)
