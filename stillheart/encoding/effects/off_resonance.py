"""Off-resonance during a straight readout."""

import numpy as np

from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.trajectory import Spokes


def off_resonance(spokes: Spokes, voxel_mm: np.ndarray, hertz: float, dwell_s: float) -> Displacement:
    """exp(-2 pi i f t), with t from the echo. Along a spoke k grows evenly with t, so that is a shift along it."""
    step_per_mm = spokes.directions * np.diff(spokes.radii).mean() / voxel_mm
    return Displacement((hertz * dwell_s * step_per_mm / np.square(step_per_mm).sum(1, keepdims=True))[None])
