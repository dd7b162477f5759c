"""Oblique slices and slabs of a volume."""

import functools
from typing import Any

import numpy as np
from scipy import ndimage

from stillheart.compute import inlined, kernel
from stillheart.kernels.axis_matrix import AxisMatrix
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
        self._geometry, (depth, height, width) = geometry, pixels.shape
        along_x = np.abs(pixels).astype(np.float32, copy=False).reshape(-1, width) @ _spline_filter(width).T
        along_y = AxisMatrix(_spline_filter(height)).apply(along_x.reshape(pixels.shape), 1)
        self._spline = AxisMatrix(_spline_filter(depth)).apply(along_y, 0)

    def slices(self, view: Geometry, thickness_mm: float, brightest: bool = False) -> np.ndarray:
        """(z, y, x) of `view`: the mean, or the maximum, over `thickness_mm` about each slice. 0 outside the volume."""
        layers = int(np.ceil(thickness_mm / self._geometry.voxel_mm.min() / (1 if brightest else 2)))
        corners_mm = view.to_patient(np.r_[np.zeros((1, 3)), np.eye(3)])
        values = np.empty((layers, *view.shape), np.float32)
        for layer, mm in zip(values, ((np.arange(layers) + 0.5) / layers - 0.5) * thickness_mm, strict=True):
            corners = self._geometry.to_voxels(corners_mm + mm * view.directions[2]).astype(float)
            _sample(self._spline, corners[0], corners[1:] - corners[0], layer)
        return (np.max if brightest else np.mean)(values, axis=0).clip(0)


@functools.cache
def _spline_filter(size: int) -> np.ndarray:
    matrix = ndimage.spline_filter1d(np.eye(size), axis=0)
    return np.where(np.abs(matrix) > 1e-5, matrix, 0).astype(np.float32)


@inlined
def _taps(place: float, size: int) -> Any:
    """Of the cubic B-spline, mirrored at the ends."""
    first = int(place)
    t, last = np.float32(place - first), size - 1
    s, sixth, middle, half = np.float32(1) - t, np.float32(1 / 6), np.float32(2 / 3), np.float32(0.5)
    weights = (
        s * s * s * sixth,
        middle + t * t * (half * t - np.float32(1)),
        middle + s * s * (half * s - np.float32(1)),
        t * t * t * sixth,
    )
    third, fourth = max(last - abs(last - first - 1), 0), max(last - abs(last - first - 2), 0)
    return (min(abs(first - 1), last), first, third, fourth), weights


@kernel("(f4[:, :, ::1], f8[::1], f8[:, ::1], f4[:, :, ::1])")
def _sample(spline: Any, origin: Any, steps: Any, result: Any) -> None:
    """As `ndimage.map_coordinates` on an even grid, which takes ten times as long. Places are x, y, z in voxels."""
    depth, height, width = spline.shape
    for c, b, a in np.ndindex(result.shape):
        x = origin[0] + a * steps[0, 0] + b * steps[1, 0] + c * steps[2, 0]
        y = origin[1] + a * steps[0, 1] + b * steps[1, 1] + c * steps[2, 1]
        z = origin[2] + a * steps[0, 2] + b * steps[1, 2] + c * steps[2, 2]
        total = np.float32(0)
        if 0 <= x <= width - 1 and 0 <= y <= height - 1 and 0 <= z <= depth - 1:
            (planes, along_z), (rows, along_y), (columns, along_x) = _taps(z, depth), _taps(y, height), _taps(x, width)
            for i in range(4):
                for j in range(4):
                    plane, row, line = np.uint64(planes[i]), np.uint64(rows[j]), np.float32(0)
                    for k in range(4):
                        line += along_x[k] * spline[plane, row, np.uint64(columns[k])]
                    total += along_z[i] * along_y[j] * line
        result[c, b, a] = total
