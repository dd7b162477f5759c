"""Telling the left ventricle from the other pools: it is round, long, closed at one end, and has a thick wall."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.anatomy.cavity import ANGLES, Axis, Cavity
from stillheart.anatomy.pools import EDGE_LEVEL, Field, Pools
from stillheart.compute import in_parallel

# From the apex to the base. The apex points forwards, down, and to either side.
_USUAL_UP_LPS = np.array([[-0.65, 0.6, 0.45], [0.65, 0.6, 0.45]])
_POOLS = 14
_LEAST_SCORE, _RIVAL_SHARE = 0.2, 0.8


@dataclass
class Found:
    cavity: Cavity
    shape_score: float
    """From 0 to 1."""
    doubt: str | None


def find_left_ventricle(
    pools: Pools, to_image: np.ndarray, swing: Field | None = None, seed_mm: np.ndarray | None = None
) -> Found | None:
    """`to_image` (3, 3) turns a row in LPS into one along z, y, x. `swing` is each voxel's range over the beat."""
    starts = _USUAL_UP_LPS @ to_image / np.linalg.norm(_USUAL_UP_LPS[0])
    around = swing and Field(ndimage.gaussian_filter(swing.values, 12 / swing.voxel_mm), swing.voxel_mm)
    places_mm = pools.centres_mm(_POOLS, around) if seed_mm is None else [seed_mm]

    def tried(start: tuple[np.ndarray, np.ndarray]) -> tuple[float, float, Cavity]:
        depth_mm = max(float(pools.depth.at(start[0][None])[0]), 4 * pools.step_mm)
        cavity = settled(pools.flat, EDGE_LEVEL, Axis(*start, 1.3 * depth_mm), 4)
        shape_score = _shape_score(cavity, pools, starts) if seed_mm is None or cavity.contains(seed_mm[None])[0] else 0
        return shape_score * np.sqrt(cavity.volume_ml) * _beat(cavity, pools, swing), shape_score, cavity

    ranked = sorted(in_parallel(tried, [(place, up) for place in places_mm for up in starts]), key=lambda t: -t[0])
    if not ranked or not ranked[0][0] > 0:
        return None
    worth, shape_score, cavity = ranked[0]
    rivals = (other for other, _, rival in ranked if not cavity.contains(rival.axis.centre_mm[None])[0])
    if shape_score < _LEAST_SCORE / (1 if seed_mm is None else 4):
        return Found(cavity, shape_score, "no pool is shaped and walled like a left ventricle")
    if next(rivals, 0) > _RIVAL_SHARE * worth:
        return Found(cavity, shape_score, "two pools are as like a left ventricle as each other")
    return Found(cavity, shape_score, None)


def settled(image: Field, level: float, axis: Axis, turns: int) -> Cavity:
    """Traced again and again about its own axis."""
    cavity = Cavity.traced(image, level, axis)
    for _ in range(turns - 1):
        cavity = Cavity.traced(image, level, cavity.own_axis())
    return cavity


def _shape_score(cavity: Cavity, pools: Pools, usual_ups: np.ndarray) -> float:
    rings, radius_mm = cavity.rings_between(0.2, 0.75), cavity.axis.radius_mm
    if len(rings) < 4 or not cavity.radii_mm[rings].all() or cavity.radii_mm[1].any():
        return 0
    widths = cavity.radii_mm[rings] + np.roll(cavity.radii_mm[rings], len(ANGLES) // 2, 1)
    roundness = np.mean(widths.min(1) / widths.max(1))
    blood = pools.image.at(cavity.centres_mm[rings])[:, None] + 1e-30
    wall = pools.image.at(cavity.outline_mm(rings, np.array([0.12, 0.19]) * radius_mm)) / blood
    is_muscle = (wall.max(0) < EDGE_LEVEL) & (wall.min(0) > 0.4 * np.median(wall).clip(0.2))
    is_bounded = cavity.reach_mm[rings] < 1.2 * cavity.radii_mm[rings]
    length = (cavity.valve_mm - cavity.apex_mm) / (2 * radius_mm)
    return float(
        np.interp(roundness, [0.5, 0.78], [0, 1])
        * np.mean(is_muscle) ** 1.5
        * np.mean(is_bounded) ** 4
        * np.interp(length, [0.7, 1.25, 2.2, 3], [0.1, 1, 1, 0])
        * np.interp((usual_ups @ cavity.axis.up).max(), [0.2, 0.8], [0.1, 1])
        * np.interp(radius_mm, [45, 60], [1, 0])
    )


def _beat(cavity: Cavity, pools: Pools, swing: Field | None) -> float:
    """How far the border's brightness swings, relative to the blood; a failing ventricle's still does."""
    rings = cavity.rings_between(0.2, 0.75)
    if swing is None or not len(rings):
        return 1
    blood = pools.image.at(cavity.centres_mm[rings]).mean() + 1e-30
    return float(np.clip(swing.at(cavity.outline_mm(rings)).mean() / blood / 0.25, 0.05, 1))
