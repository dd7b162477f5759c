"""Where vessels leave the aortic root."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.anatomy.chambers import Chambers
from stillheart.anatomy.coronaries.lumen import Lumen, ring, tangents, units
from stillheart.anatomy.coronaries.tracing import trace
from stillheart.anatomy.parts import Part

_ANGLES, _HEIGHTS_MM, _RADII_MM = 60, np.arange(-7, 17, 1.2), np.arange(7, 27, 0.5)
_CANDIDATES, _TRIAL_MM, _LEAST_SUM = 10, 26.0, 2.5
_LEAST_FALL = 0.5  # of its signal, to the ring around it. With less it may be a sleeve of fat, and needs more evidence
_OPENING_STEPS, _OPEN = 10, 0.8  # of the vessel's own signal; true ostia keep about 0.9


@dataclass
class Root:
    centre_mm: np.ndarray
    axis: np.ndarray
    """Along the flow."""


@dataclass
class Ostium:
    line_mm: np.ndarray
    """(point, 3): the vessel's first stretch, from the root's wall."""
    evidence: float


def root_of(chambers: Chambers) -> Root | None:
    root, aorta = chambers.mask(Part.AORTIC_ROOT), chambers.mask(Part.AORTA)
    if root.sum() < 30:
        return None
    centre_mm, (apex_mm, valve_mm) = chambers.frame.middle_of(root), chambers.long_axis_mm()
    beside = [ndimage.binary_dilation(root, iterations=2) & own for own in (chambers.mask(Part.LEFT_VENTRICLE), aorta)]
    below_mm = chambers.frame.middle_of(beside[0]) if beside[0].any() else (apex_mm + 3 * valve_mm) / 4
    return Root(centre_mm, units((chambers.frame.middle_of(beside[1]) if beside[1].any() else centre_mm) - below_mm))


def ostia(lumen: Lumen, root: Root) -> list[Ostium]:
    """By falling evidence. Rays from the root's axis find its wall, and a vessel is tried where blood passes it."""
    first, second = ring(root.axis[None])[0, [0, 3]]
    turns = 2 * np.pi * np.arange(_ANGLES)[:, None] / _ANGLES
    outward, radii_mm = np.cos(turns) * first + np.sin(turns) * second, lumen.scale * _RADII_MM
    centres_mm = root.centre_mm + lumen.scale * _HEIGHTS_MM[:, None] * root.axis
    rays = lumen.at(centres_mm[:, None, None] + outward[:, None] * radii_mm[:, None])
    is_dark = rays < 0.62 * np.median(rays[..., 0])
    wall_mm = np.where(is_dark.any(-1), radii_mm[is_dark.argmax(-1)], radii_mm[-1])
    wall_mm = ndimage.percentile_filter(np.pad(wall_mm, ((0, 0), (4, 4)), "wrap"), 35, (7, 9), mode="nearest")[:, 4:-4]
    on_wall = (centres_mm[:, None] + wall_mm[..., None] * outward).reshape(-1, 3)
    outward = np.tile(outward, (len(centres_mm), 1))
    ways = units(outward[:, None] + np.r_[0, [0.9] * 4, [1.8] * 2][:, None] * _sideways(outward, root.axis))
    along = on_wall[:, None, None] + ways[:, :, None] * lumen.scale * np.array([0, 1.5, 3, 4.5])[:, None]
    is_joined = lumen.at(along).min(-1) > 0.5
    scores = np.full(is_joined.shape, -np.inf)
    scores[is_joined] = lumen.contrast(along[is_joined][:, -1], ways[is_joined]) + lumen.contrast(
        along[is_joined][:, -2], ways[is_joined]
    )
    found, best = [], scores.max(1)
    for _ in range(_CANDIDATES):
        if best[place := int(best.argmax())] < 0.15:
            break
        near = np.linalg.norm(on_wall - on_wall[place], axis=1) < 4 * lumen.scale
        starts = np.argwhere(near[:, None] & (scores > 0.75 * best[place]))
        best[near] = -np.inf
        found.append(Ostium(*trace(lumen, on_wall[starts[:, 0]], ways[tuple(starts.T)], _TRIAL_MM)))
    found = [own for own in found if own.evidence > _LEAST_SUM and len(own.line_mm) > 2]
    found = [own for own in found if own.evidence > 2 * _LEAST_SUM or _is_a_tube(own.line_mm, lumen)]
    found = [own for own in found if _opens_into(root, own.line_mm, lumen)]
    return sorted(found, key=lambda own: -own.evidence)


def _is_a_tube(line_mm: np.ndarray, lumen: Lumen) -> bool:
    return bool(np.median(lumen.contrast(line_mm, tangents(line_mm)) / lumen.at(line_mm).clip(0.1)) > _LEAST_FALL)


def _opens_into(root: Root, line_mm: np.ndarray, lumen: Lumen) -> bool:
    """Bright fat or a vein beside the root makes a line too, but the root's wall darkens the way to it."""
    inward = units(root.centre_mm - line_mm[0] - (root.centre_mm - line_mm[0]) @ root.axis * root.axis)
    way_mm = np.vstack([line_mm[0] + lumen.scale * np.arange(3)[:, None] * inward, line_mm[:_OPENING_STEPS]])
    return bool(lumen.at(way_mm).min() > _OPEN * min(np.median(lumen.at(line_mm)), 1))


def _sideways(outward: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """(n, 7, 3). An anomalous artery leaves almost along the wall."""
    around, up = np.cross(axis, outward), np.broadcast_to(axis, outward.shape)
    return np.stack([around, around, -around, up, -up, around, -around], 1)
