"""How much a place in a bright-blood volume looks like the middle of a small vessel."""

import numpy as np
from scipy import ndimage

from stillheart.anatomy.chambers import Chambers
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.parts import Part
from stillheart.kernels.spline import Spline

_BLOOD = [part for part in Part if part not in (Part.NONE, Part.MUSCLE)]
_RING = np.exp(2j * np.pi * np.arange(12) / 12)
_SHADING_MM = 22.0


class Lumen:
    """The heart's surroundings, with the shading divided out, so that blood is 1."""

    def __init__(self, volume: np.ndarray, frame: Frame, chambers: Chambers) -> None:
        self.scale, self.voxel_mm, self._chambers = chambers.scale, float(frame.voxel_mm.mean()), chambers
        parts = chambers.probabilities.argmax(-1)
        box = frame.box_around(chambers.frame.to_patient(np.argwhere(parts > 0)), 12 * self.scale)
        near, values = frame.part(box), np.asarray(volume[box], np.float32)
        self._pools = chambers.probabilities[..., _BLOOD].sum(-1)
        core = ndimage.binary_erosion(self._pools > 0.7)
        coarse = chambers.frame.sampled(*near.averaged(values, float(chambers.frame.voxel_mm[0])))
        core &= coarse > 0
        sums, counts = (
            ndimage.gaussian_filter(x * core, _SHADING_MM * self.scale / chambers.frame.voxel_mm)
            for x in (coarse, np.float32(1))
        )
        usual = np.median(coarse[core]) if core.any() else 1
        self._shading = (sums + 1e-4 * usual) / (counts + 1e-4)
        self._frame, self._spline = near, Spline([values])
        self.ring_mm = max(2.9 * self.scale, 1.6 * self.voxel_mm)
        """Just outside a coronary's lumen."""

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        """Of points (..., 3); 0 beyond the image."""
        return self._spline.at(self._frame.to_indices(points_mm))[..., 0] / self._coarse(self._shading, points_mm)

    def in_chamber(self, points_mm: np.ndarray) -> np.ndarray:
        return self._coarse(self._pools, points_mm)

    def holds(self, points_mm: np.ndarray) -> np.ndarray:
        return self._frame.holds(points_mm)

    def _coarse(self, values: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
        indices = np.moveaxis(self._chambers.frame.to_indices(points_mm), -1, 0)
        return ndimage.map_coordinates(values, indices, order=1, mode="nearest")

    def contrast(self, points_mm: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(n,) for points and unit directions (n, 3): the middle, less the brighter part of a ring around it.

        Up to a quarter of the ring may be bright, as at a branch. A chamber's edge or a sheet has more.
        """
        around = self.at(points_mm[:, None] + self.ring_mm * ring(directions))
        return np.minimum(self.at(points_mm), 1.1) - np.sort(around, axis=1)[:, 6:9].mean(1)

    def centred(self, points_mm: np.ndarray) -> np.ndarray:
        """A line (point, 3), moved across itself to the middle of the lumen, and smoothed."""
        for _ in range(3):
            offsets = np.hstack([share * self.ring_mm * ring(tangents(points_mm)) for share in (0.2, 0.45, 0.7)])
            values = self.at(points_mm[:, None] + offsets)
            weights = (values - 0.6 * np.minimum(values.max(1, keepdims=True), 1)).clip(0, 0.4) + 1e-6
            points_mm = points_mm + 1.5 * np.einsum("ns,nsa->na", weights / weights.sum(1, keepdims=True), offsets)
            mirrored = np.pad(points_mm, ((4, 4), (0, 0)), "reflect", reflect_type="odd")
            points_mm = ndimage.gaussian_filter1d(mirrored, 1.2, axis=0)[4:-4]
        return points_mm

    def sharpness_percent(self, points_mm: np.ndarray) -> float:
        """The steepest fall across the vessel's edge within one voxel, as a share of its middle.

        Etienne et al., Magn Reson Med 2002;48:658.
        """
        radii_mm = np.arange(0, 1.5 * self.ring_mm, 0.2 * self.scale)
        profiles = self.at(points_mm[:, None, None] + ring(tangents(points_mm))[:, :, None] * radii_mm[:, None])
        steepest = -np.gradient(profiles, radii_mm, axis=2).min(2).mean(1)
        return float(100 * np.mean(steepest * self.voxel_mm / profiles[:, 0, 0].clip(0.1)))


def units(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def tangents(points_mm: np.ndarray) -> np.ndarray:
    return units(np.gradient(points_mm, axis=0))


def ring(directions: np.ndarray) -> np.ndarray:
    """(n, 12, 3): unit vectors around each of the unit `directions` (n, 3)."""
    first = units(np.cross(directions, np.eye(3)[np.abs(directions).argmin(1)]))
    return first[:, None] * _RING.real[:, None] + np.cross(directions, first)[:, None] * _RING.imag[:, None]
