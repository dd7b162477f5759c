"""A balanced sequence's dark band, across which the signal changes its sign. Scheffler, Eur Radiol 2003;13:2409."""

import numpy as np
from scipy import ndimage

_ACROSS_VOXELS = 1.8  # about 10 mm in an adult
_AROUND_VOXELS = (3, 6)  # from the heart, which is beyond its own fat
_FAT_INSIDE = 0.3  # what bright fat adds where the heart's outline takes some of it in
_NORMALS = 150
_LEAST_AREA = 0.12  # of the heart's widest section


def sign_change(coil_images: np.ndarray, heart: np.ndarray) -> float:
    """Return the greatest mean of -cos(a, b) over any plane that cuts the `heart` (z, y, x), from -1 to 1.

    a and b are the values of `coil_images` (z, y, x, coil) on either side of it. Tissue alone gives about -0.9. Fat can
    have the opposite sign too, but it only wraps the heart. So the sign must change with the heart on both sides, or
    else both within the heart and in whatever lies around it.
    """
    distance = ndimage.distance_transform_edt(~heart)
    near = heart | ((distance > _AROUND_VOXELS[0]) & (distance < _AROUND_VOXELS[1]))
    places, is_heart, last = np.argwhere(near), heart[near], np.array(heart.shape) - 1
    sizes = np.linalg.norm(coil_images.astype(complex), axis=-1).clip(1e-300)
    units = (coil_images / sizes[..., None]).astype(np.complex64)
    heights, turns = (np.arange(_NORMALS) + 0.5) / _NORMALS, np.arange(_NORMALS) * np.pi * (3 - np.sqrt(5))
    found = [-1.0]
    for normal in np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], heights]:
        a, b = (tuple((places + way * np.rint(_ACROSS_VOXELS * normal).astype(int)).clip(0, last).T) for way in (1, -1))
        weights, cosines = np.minimum(sizes[a], sizes[b]), np.vecdot(units[a], units[b]).real
        plane = (places @ normal - (places @ normal).min()).astype(int)
        parts = is_heart, ~is_heart, heart[a] & heart[b]
        areas = [np.bincount(plane, part) for part in parts]
        inside, around, between = (
            np.where(
                area >= _LEAST_AREA * areas[0].max(),
                -np.bincount(plane, part * weights * cosines) / np.bincount(plane, part * weights).clip(1e-300), -1,
            )
            for part, area in zip(parts, areas, strict=True)
        )  # fmt: skip
        found.append(float(np.maximum(np.minimum(inside, around), between - _FAT_INSIDE).max()))
    return max(found)
