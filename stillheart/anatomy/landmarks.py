"""Where the right ventricle and the aortic root lie about the left ventricle's axis."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.anatomy.cavity import Cavity
from stillheart.anatomy.pools import Pools

_OUTFLOW_DEGREES, _OUTFLOW_SPREAD_DEGREES = 50, 30  # from the right ventricle, towards the head
_TOWARDS_MARGIN = 0.25  # radians; a plane through the right ventricle's middle would cut the aortic root


@dataclass
class Landmarks:
    """Places (mm from voxel 0) and unit directions, along z, y, x."""

    apex_mm: np.ndarray
    valve_mm: np.ndarray
    root_mm: np.ndarray
    """The aorta's."""
    to_right_ventricle: np.ndarray
    """Across the long axis."""
    to_outflow: np.ndarray
    """Across the long axis."""


def landmarks(cavity: Cavity, pools: Pools, superior: np.ndarray) -> Landmarks | None:
    """`superior` points to the head. None if no second pool lies beside the ventricle."""
    axis, radius_mm = cavity.axis, cavity.axis.radius_mm
    apex_mm, valve_mm = axis.centre_mm + np.outer([cavity.apex_mm, cavity.valve_mm], axis.up)
    rings = cavity.rings_between(0.35, 0.75)
    beyond_mm = cavity.outline_mm(rings, np.linspace(0.45, 1.4, 12) * radius_mm)
    brightness = pools.thick.at(beyond_mm) / (pools.thick.at(cavity.centres_mm[rings])[:, None] + 1e-30)
    is_pool = (pools.depth.at(beyond_mm) > 0.15 * radius_mm) & (brightness > 0.6) & (brightness < 1.9)
    extent = ndimage.gaussian_filter1d(is_pool.mean((0, 1)), 2.5, mode="wrap")
    if extent.max() < 0.08:
        return None
    to_right = _unit(np.maximum(extent - 0.7 * extent.max(), 0) @ axis.spokes)
    sideways = np.cross(axis.up, to_right)
    sideways *= np.sign(sideways @ superior) or 1
    degrees = np.degrees(np.arctan2(axis.spokes @ sideways, axis.spokes @ to_right))
    # The outflow is where blood goes on furthest, just under the valve plane.
    openness = ndimage.gaussian_filter1d(cavity.reach_mm[cavity.rings_between(0.8, 1.1)].mean(0), 1, mode="wrap")
    expected = np.exp(-0.5 * ((degrees - _OUTFLOW_DEGREES) / _OUTFLOW_SPREAD_DEGREES) ** 2)
    to_outflow = _unit(((openness / openness.max()) ** 4 * expected) ** 2 @ axis.spokes)
    to_margin = _unit(to_right - _TOWARDS_MARGIN * sideways)
    return Landmarks(apex_mm, valve_mm, valve_mm + radius_mm * (to_outflow + 0.5 * axis.up), to_margin, to_outflow)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
