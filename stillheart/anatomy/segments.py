"""The left ventricle's wall in the 16 segments of Cerqueira et al., Circulation 2002;105:539."""

import numpy as np
from scipy import ndimage

from stillheart.anatomy.axes import Axes
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.parts import Part
from stillheart.anatomy.stack_ends import base_last

RINGS = ((0, 6), (6, 6), (12, 4))
"""From the base: each one's first segment, and its count. Each starts at the front, and goes on through the septum."""
_RAYS, _STEP_MM, _REACH_MM = 72, 0.4, 70.0
_LEAST_WALL_MM = 1.0  # thinner is the outflow tract


def wall_thickness_mm(labels: np.ndarray, frame: Frame, axes: Axes) -> np.ndarray:
    """Return (16,) for one phase's short-axis `labels` (z, y, x). A segment that no slice shows is NaN.

    Along each ray from the blood's middle, t = w / sqrt(1 + (dr/dz)^2), for a width w at the mid-wall radius r.
    """
    heights = np.flatnonzero((labels == Part.LEFT_VENTRICLE).sum((1, 2)) * frame.voxel_mm[1:].prod() > 30)
    if len(heights) < len(RINGS):
        return np.full(16, np.nan)
    heights = heights[::-1] if base_last(labels[None]).strides[1] > 0 else heights
    turns = 2 * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS
    steps = _ways(frame, axes, turns)[..., None] * np.arange(0, _REACH_MM, _STEP_MM)
    widths_mm, radii_mm = np.empty((2, len(heights), _RAYS))
    for row, z in enumerate(heights):
        places = np.reshape(ndimage.center_of_mass(labels[z] == Part.LEFT_VENTRICLE), (2, 1, 1)) + steps
        widths_mm[row], inner_mm = (
            _STEP_MM * ndimage.map_coordinates(1.0 * (labels[z] == part), places, order=1).sum(1)
            for part in (Part.MUSCLE, Part.LEFT_VENTRICLE)
        )
        radii_mm[row] = inner_mm + widths_mm[row] / 2
    smooth_mm = ndimage.gaussian_filter(radii_mm, (4 / frame.voxel_mm[0], 3), mode=("nearest", "wrap"))
    slopes = np.gradient(smooth_mm, heights * frame.voxel_mm[0], axis=0)
    thickness_mm, found = widths_mm / np.hypot(1, slopes), []
    for rows, (_, count) in zip(np.array_split(thickness_mm, len(RINGS)), RINGS, strict=True):
        segment = np.rint(turns * count / (2 * np.pi)) % count
        walls = (own[own > _LEAST_WALL_MM] for own in (rows[:, segment == n] for n in range(count)))
        found += [np.median(wall) if wall.size else np.nan for wall in walls]
    return np.array(found)


def _ways(frame: Frame, axes: Axes, turns: np.ndarray) -> np.ndarray:
    """Return pixels per mm (2, ray), with the front at 0 and the septum's middle a quarter turn on."""
    front = axes.to_outflow - (axes.to_outflow @ axes.to_septum) * axes.to_septum
    ways = np.outer(np.cos(turns), front / np.linalg.norm(front)) + np.outer(np.sin(turns), axes.to_septum)
    pixels = (ways @ np.linalg.inv(frame.steps_mm))[:, 1:]
    return np.asarray(pixels / np.linalg.norm(pixels * frame.voxel_mm[1:], axis=1, keepdims=True)).T
