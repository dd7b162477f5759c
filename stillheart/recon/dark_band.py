"""A balanced sequence's dark band, across which the signal changes its sign. Scheffler, Eur Radiol 2003;13:2409."""

import numpy as np

from stillheart.anatomy.heart import Region, coordinates_mm

_ACROSS = 0.18  # of the heart's radius to either side, which is 11 mm in an adult and beyond the band's own width
_NORMALS = 80
_LEAST_AREA = 0.4  # of the heart's widest section


def sign_change(coil_images: np.ndarray, voxel_mm: np.ndarray, heart: Region) -> float:
    """Return the greatest mean of -cos(a, b) over any plane through the heart, weighted by the dimmer one's power.

    a and b are the values of `coil_images` (z, y, x, coil) on either side of the plane and within the heart. Tissue
    alone gives about -0.9. Fat can have the opposite sign too, but it wraps the heart and never cuts through it.
    """

    def is_inside(points_mm: np.ndarray) -> np.ndarray:
        return np.linalg.norm((points_mm - heart.centre_mm) / heart.radii_mm, axis=1) < 1

    places_mm = coordinates_mm(coil_images.shape[:3], voxel_mm).reshape(-1, 3)
    places_mm = places_mm[is_inside(places_mm)]
    heights, turns = (np.arange(_NORMALS) + 0.5) / _NORMALS, np.arange(_NORMALS) * np.pi * (3 - np.sqrt(5))
    normals = np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], heights]
    shape, found = np.array(coil_images.shape[:3]), [-1.0]

    def at(points_mm: np.ndarray) -> np.ndarray:
        return coil_images[*(np.rint(points_mm / voxel_mm).astype(int)[:, ::-1] + shape // 2).clip(0, shape - 1).T]

    for normal in normals:
        across_mm = _ACROSS * heart.radii_mm.mean() * normal
        if not len(middles_mm := places_mm[is_inside(places_mm + across_mm) & is_inside(places_mm - across_mm)]):
            continue
        a, b = at(middles_mm + across_mm), at(middles_mm - across_mm)
        plane = ((middles_mm @ normal - (middles_mm @ normal).min()) / voxel_mm.max()).astype(int)
        sizes = np.linalg.norm([a, b], axis=2).astype(float).clip(1e-30)
        weights, cosines = np.square(sizes.min(0)), np.vecdot(a / sizes[0, :, None], b / sizes[1, :, None]).real
        change = -np.bincount(plane, weights * cosines) / np.bincount(plane, weights).clip(1e-300)
        is_wide = np.bincount(plane) >= _LEAST_AREA * np.bincount(plane).max()
        found.append(float(change[is_wide].max()))
    return max(found)
