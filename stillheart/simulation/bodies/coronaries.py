"""The coronary arteries in their grooves, and the veins beside them. Places are on the heart's own axes, in mm."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage

from stillheart.simulation.bodies.chambers import Chambers, unit

STEP_MM = 1.5
_CLEARANCE_MM = 2.0  # of fat between a vessel and any wall
_WALLS_MM = 1.5  # an artery's and a vein's together
NARROWING_AT_MM, _NARROWING_LENGTH_MM = 27.0, 14.0


@dataclass
class Vessel:
    points_mm: np.ndarray
    """(point, 3), `STEP_MM` apart."""
    radii_mm: np.ndarray
    """(point,)."""


def arteries(
    chambers: Chambers, random: np.random.Generator, is_anomalous: bool, narrowing: float
) -> dict[str, Vessel]:
    """RCA, LM, LAD and LCX. An anomalous RCA leaves the left sinus, and passes between the two great arteries.

    `narrowing` is the share of the RCA's diameter that is lost at `NARROWING_AT_MM` from its ostium.
    """
    right, left, _ = chambers.sinuses_mm + 0.3 * chambers.root_mm * chambers.root_axis
    centre, outer_mm = chambers.aortic_valve_mm + 1.25 * chambers.root_mm * chambers.root_axis, chambers.outer_mm

    def off_root(right_share: float, beyond_mm: float) -> np.ndarray:
        return centre + (1.4 * chambers.root_mm + beyond_mm) * unit(
            right_share * right + (1 - right_share) * left - centre
        )

    def wavy(points: list[np.ndarray]) -> list[np.ndarray]:
        return [point + random.normal(0, 1.0, 3) for point in points]

    ring_mm, size = 14 + 0.4 * chambers.right_width_mm, random.uniform(0.88, 1.05)
    groove = [chambers.tricuspid_mm + _around(degrees, ring_mm, 2) for degrees in (135, 170, 205, 240, 275, 305)]
    start = (
        [off_root(0.35, 0), off_root(0.55, 4), off_root(0.85, 4.5)]
        if is_anomalous
        else [off_root(1, n) for n in (0, 6)]
    )
    rca = _laid(chambers, [*start, *wavy(groove)], 2.0 * size, 1.4 * size, free_mm=22 if is_anomalous else 6)
    bell = np.cos(
        np.pi * ((STEP_MM * np.arange(len(rca.radii_mm)) - NARROWING_AT_MM) / _NARROWING_LENGTH_MM).clip(-0.5, 0.5)
    )
    rca.radii_mm *= 1 - narrowing * np.minimum(1.3 * bell**2, 1)
    fork = off_root(0, random.uniform(8, 13)) - 0.25 * chambers.root_axis
    down = [
        _around(97 + 14 * share, outer_mm * np.sqrt(1.15 - share**2), share * chambers.apex_mm)
        for share in (0.12, 0.35, 0.6, 0.85)
    ]
    beside = [_around(degrees, outer_mm - 2, chambers.base_mm + 1) for degrees in (50, 15, -20, -55)]
    return {
        "RCA": rca,
        "LM": _laid(chambers, [off_root(0, 0), (off_root(0, 0) + fork) / 2, fork], 2.0, 2.0 * size, np.inf),
        "LAD": _laid(chambers, [fork, *wavy(down)], 1.85 * size, 0.9, 2),
        "LCX": _laid(chambers, [fork, *wavy(beside)], 1.6 * size, 0.8, 2),
    }


def veins(chambers: Chambers, found: dict[str, Vessel]) -> list[Vessel]:
    """The great cardiac vein climbs beside the LAD and turns along the LCX. The small one joins the RCA late."""
    up = np.array([0, 0, 1.0])
    lad, lcx, rca = (found[name].points_mm for name in ("LAD", "LCX", "RCA"))
    climbing = [point + 7 * unit(np.cross(point, up)) for point in lad[:14:-8]]
    turning = [point + 5 * up + 5 * unit(point * [1, 1, 0]) for point in lcx[12::8]]
    sinus = [_around(degrees, chambers.outer_mm, chambers.base_mm + 7) for degrees in (-90, -125)]
    small = [point + 6.5 * up for point in rca[len(rca) // 3 :: 8]]
    laid = _laid(chambers, [*climbing, *turning, *sinus], 1.0, 3.0, 0), _laid(chambers, small, 0.8, 1.2, 0)
    return [_clear_of(vein, list(found.values())) for vein in laid]


def _clear_of(vein: Vessel, others: list[Vessel]) -> Vessel:
    """Pushed aside until two walls fit between its lumen and theirs."""
    points, centres, radii = vein.points_mm, *map(np.concatenate, zip(*(vars(v).values() for v in others), strict=True))
    for _ in range(30):
        apart = points[:, None] - centres
        gaps = np.linalg.norm(apart, axis=2) - radii - vein.radii_mm[:, None]
        away = apart[np.arange(len(points)), gaps.argmin(1)]
        push = away / np.linalg.norm(away, axis=1, keepdims=True) * (_WALLS_MM - gaps.min(1)).clip(0)[:, None]
        points = points + ndimage.gaussian_filter1d(push, 2, axis=0, mode="nearest")
    return Vessel(points, vein.radii_mm)


def _around(degrees: float, radius_mm: float, z_mm: float) -> np.ndarray:
    return np.array([radius_mm * np.cos(np.radians(degrees)), radius_mm * np.sin(np.radians(degrees)), z_mm])


def _laid(chambers: Chambers, through: list[np.ndarray], first_mm: float, last_mm: float, free_mm: float) -> Vessel:
    """A spline that is eased on to the heart's surface, but for its first `free_mm`."""
    points = _evenly(np.array(through))
    radii_mm, holds = np.linspace(first_mm, last_mm, len(points)), (STEP_MM * np.arange(len(points)) - free_mm) / 6
    for _ in range(12 * np.isfinite(free_mm)):
        depths = chambers.surface((points + np.vstack([np.zeros(3), np.eye(3)])[:, None]).astype(np.float32))
        push = -(depths[1:] - depths[0]).T * (depths[0] + radii_mm + _CLEARANCE_MM).clip(-0.5, 2)[:, None]
        points = points + ndimage.gaussian_filter1d(push, 3.5, axis=0, mode="nearest") * holds.clip(0, 1)[:, None]
    mirrored = np.pad(points, ((8, 8), (0, 0)), "reflect", reflect_type="odd")  # so that the ends stay
    points = _evenly(ndimage.gaussian_filter1d(mirrored, 2, axis=0)[8:-8])
    return Vessel(points, np.linspace(first_mm, last_mm, len(points)))


def _evenly(points: np.ndarray) -> np.ndarray:
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1).clip(1e-3))]
    return interpolate.CubicSpline(along, points, bc_type="natural")(
        np.linspace(0, along[-1], int(along[-1] / STEP_MM) + 2)
    )
