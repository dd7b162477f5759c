"""The measures of Heerfordt et al., Magn Reson Med 2021;86:213, which need no truth."""

import numpy as np
from scipy import ndimage, optimize, special

from stillheart.anatomy.coronaries.lumen import Lumen
from stillheart.anatomy.coronaries.tree import find_tree
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.outlines import outline
from stillheart.anatomy.parts import Part

_SECTORS, _RAYS = 6, 8
_OFFSETS_MM = np.linspace(-7, 4.5, 40)  # short of the wall's outer side
_COARSEST_FOR_VESSELS_MM = 2.8


def sigmoid_slope(profile: np.ndarray, offsets_mm: np.ndarray) -> float:
    """Return s per mm of the fit a + b / (1 + exp(s (x - c))) to a `profile` that falls from about 1."""

    def misfit(p: np.ndarray) -> np.ndarray:
        return np.asarray(p[0] + p[1] * special.expit(p[2] * (p[3] - offsets_mm)) - profile)

    return float(optimize.least_squares(misfit, [0.4, 0.6, 1, 0], bounds=([-1, 0, 0, -9], [2, 3, 20, 9])).x[2])


def measures_of(volume: np.ndarray, frame: Frame) -> dict[str, float]:
    """For magnitudes (z, y, x): the left ventricle's edge and contrast, and each coronary. Empty with no heart."""
    if not (found := outline([volume], frame)) or not found.chambers:
        return {}
    filled = np.flatnonzero((found.labels[0] == Part.LEFT_VENTRICLE).any((1, 2)))
    spline, scale = ndimage.spline_filter(volume, output=np.float32), found.chambers.scale
    points_mm = [_across_the_border(found.labels[0], found.frame, z, scale) for z in np.array_split(filled, 3)[1]]
    profiles = ndimage.map_coordinates(
        spline, np.moveaxis(frame.to_indices(np.array(points_mm)), -1, 0), prefilter=False
    )
    profiles = profiles.reshape(len(profiles), _SECTORS, _RAYS, -1).mean(2).reshape(-1, len(_OFFSETS_MM))
    # Medians, since some sectors hold a papillary muscle.
    blood, muscle = float(np.median(profiles[:, :4])), float(np.median(profiles[:, -4:]))
    slopes = [sigmoid_slope(profile / blood, scale * _OFFSETS_MM) for profile in profiles]
    measures = {"edge_sharpness_per_mm": float(np.median(slopes)), "contrast_ratio": (blood - muscle) / muscle}
    is_fine = frame.voxel_mm.max() <= _COARSEST_FOR_VESSELS_MM * scale
    tree = find_tree(Lumen(volume, frame, found.chambers), found.chambers, {}) if is_fine else None
    for name, artery in tree.arteries.items() if tree else ():
        measures |= {f"{name}_length_mm": artery.length_mm, f"{name}_sharpness_percent": artery.sharpness_percent}
    return measures


def _across_the_border(labels: np.ndarray, frame: Frame, z: int, scale: float) -> np.ndarray:
    """Return points (ray, offset, 3) in LPS, out of the blood of one short-axis slice."""
    blood, turns = labels[z] == Part.LEFT_VENTRICLE, np.linspace(0, 2 * np.pi, _SECTORS * _RAYS, endpoint=False)
    middle, ways = np.array(ndimage.center_of_mass(blood)), np.c_[np.cos(turns), np.sin(turns)][:, None]
    inside = ndimage.map_coordinates(1.0 * blood, (middle + ways * np.arange(0, 40, 0.25)[:, None]).T, order=1)
    places = middle + ways * (0.25 * inside.sum(0)[:, None] + scale * _OFFSETS_MM / frame.voxel_mm[1])[..., None]
    return frame.to_patient(np.insert(places, 0, z, axis=2))
