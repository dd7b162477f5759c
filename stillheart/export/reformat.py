"""Oblique slices and slabs of a volume."""

import numpy as np
from scipy import ndimage

from stillheart.mrd.geometry import Geometry

# Rows and columns of sagittal, coronal and axial images, as radiologists view them.
_USUAL_AXES = np.array([[[0, 1, 0], [0, 0, -1]], [[1, 0, 0], [0, 0, -1]], [[1, 0, 0], [0, 1, 0]]], float)


def planes(
    centre_mm: np.ndarray, normal: np.ndarray, side_mm: float, pixel_mm: float, spacing_mm: float, count: int = 1
) -> Geometry:
    """`count` square slices across the unit `normal` (LPS), turned as the nearest of the patient's planes is shown."""
    right, down = _USUAL_AXES[np.abs(normal).argmax()]
    normal = normal * np.sign(normal @ np.cross(right, down))
    right = right - normal * (normal @ right)
    right /= np.linalg.norm(right)
    side = 2 * int(np.ceil(side_mm / pixel_mm / 2))
    directions = np.array([right, np.cross(normal, right), normal])
    return Geometry((side, side, count), (side * pixel_mm, side * pixel_mm, count * spacing_mm), centre_mm, directions)


class Reformatter:
    def __init__(self, pixels: np.ndarray, geometry: Geometry) -> None:
        """pixels: (z, y, x)."""
        self._spline, self._geometry = ndimage.spline_filter(np.abs(pixels), output=np.float32), geometry

    def slices(self, view: Geometry, thickness_mm: float, brightest: bool = False) -> np.ndarray:
        """(z, y, x) of `view`: the mean, or the maximum, over `thickness_mm` about each slice. 0 outside the volume."""
        layers = int(np.ceil(thickness_mm / self._geometry.voxel_mm.min() / (1 if brightest else 2)))
        places_mm = view.to_patient(np.moveaxis(np.indices(view.shape, np.float32)[::-1], 0, -1))
        values = [
            ndimage.map_coordinates(
                self._spline, np.moveaxis(self._geometry.to_voxels(places_mm + mm * view.directions[2]), -1, 0)[::-1],
                prefilter=False,
            )
            for mm in ((np.arange(layers) + 0.5) / layers - 0.5) * thickness_mm
        ]  # fmt: skip
        return (np.max if brightest else np.mean)(values, axis=0).clip(0)
