"""Oblique slices and slabs of a volume."""

from collections.abc import Sequence

import numpy as np

from stillheart.compute import in_parallel
from stillheart.kernels.spline import Spline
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
    """Cuts the frames of a series alike."""

    def __init__(self, frames: Sequence[np.ndarray], geometry: Geometry) -> None:
        """`frames` are as `Spline` takes them."""
        self._geometry, self._spline = geometry, Spline(frames)

    def slices(self, view: Geometry, thickness_mm: float, brightest: bool = False) -> np.ndarray:
        """Return (frame, z, y, x) of `view`: the mean, or the maximum, over `thickness_mm` about each slice."""
        layers = int(np.ceil(thickness_mm / self._geometry.voxel_mm.min() / (1 if brightest else 2)))
        heights_mm = ((np.arange(layers) + 0.5) / layers - 0.5) * thickness_mm
        corners = self._geometry.to_voxels(view.to_patient(np.r_[np.zeros((1, 3)), np.eye(3)]))[:, ::-1]
        (right, down, onward), (_, rows, columns) = corners[1:] - corners[0], view.shape
        first = corners[0] + np.arange(rows)[:, None, None] * down + np.arange(columns)[:, None] * right
        through = np.outer(heights_mm / view.voxel_mm[2], onward)[:, None, None]

        def of_slice(z: int) -> np.ndarray:
            values = self._spline.at(np.add(first, through + z * onward, dtype=np.float32))
            return np.moveaxis((np.max if brightest else np.mean)(values, axis=0).clip(0), -1, 0)

        return np.ascontiguousarray(np.stack(in_parallel(of_slice, range(view.shape[0])), 1))
