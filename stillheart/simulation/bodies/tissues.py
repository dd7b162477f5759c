"""A body as tissues on a grid. Patient coordinates: LPS, mm."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np

from stillheart.kernels.axis_matrix import regrid
from stillheart.simulation.subject import Subject

FAT_PHASE = 2.3  # radians, at a short echo time and 1.5 T
_LONG_AXIS_SHARE = 0.18  # of the logarithm of the cavity's change in volume


class Tissue(IntEnum):
    """Also the values of a labelled volume."""

    AIR = 0
    MUSCLE = 1
    FAT = 2
    LUNG = 3
    LIVER = 4
    BONE = 5
    BLOOD = 6
    MYOCARDIUM = 7
    LEFT_VENTRICLE = 8
    """Its blood."""


def signals(subject: Subject) -> np.ndarray:
    """(tissue,) complex64, where blood is 1."""
    return np.array([0, 0.27, subject.fat * np.exp(1j * FAT_PHASE), 0.04, 0.42, 0.14, 0.95, 0.36, 1], np.complex64)


@dataclass(frozen=True)
class Grid:
    """Cubic voxels on the patient's axes, with voxel N // 2 at `centre_mm`."""

    shape: tuple[int, ...]
    voxel_mm: float
    centre_mm: np.ndarray

    @classmethod
    def over(cls, centre_mm: np.ndarray, size_mm: np.ndarray, voxel_mm: float) -> "Grid":
        return cls(tuple(2 * int(np.ceil(side / voxel_mm / 2)) for side in size_mm[::-1]), voxel_mm, centre_mm)

    @property
    def axes_mm(self) -> list[np.ndarray]:
        """x, y and z, shaped to broadcast over (z, y, x)."""
        return [
            ((np.arange(n) - n // 2) * self.voxel_mm + centre).astype(np.float32).reshape([-1] + [1] * axis)
            for axis, (n, centre) in enumerate(zip(self.shape[::-1], self.centre_mm, strict=True))
        ]

    def nodes_mm(self, spacing_mm: float) -> np.ndarray:
        """(z, y, x, 3): a coarser grid over the same box, which `regrid` brings back to this one."""
        counts = [min(2 * int(np.ceil(n * self.voxel_mm / spacing_mm / 2)), n) for n in self.shape]
        axes = [(np.arange(m) - m // 2) * n / m * self.voxel_mm for m, n in zip(counts, self.shape, strict=True)]
        return np.stack(np.meshgrid(*axes, indexing="ij")[::-1], -1) + self.centre_mm

    def texture(self, random: np.random.Generator, grain_mm: float) -> np.ndarray:
        """(z, y, x) of about unit variance, the same whatever the voxel size."""
        sides = [max(round(n * self.voxel_mm / grain_mm / 8) * 8, 2) for n in self.shape]
        return 1.8 * regrid(random.standard_normal(sides, np.float32), self.shape)


@dataclass
class Landmarks:
    """At end-diastole and end-expiration."""

    heart_mm: np.ndarray
    ventricle_mm: np.ndarray
    """The centre of the left one."""
    cavity_axes_mm: np.ndarray
    """(axis, 3): its semi-axes, the last towards the base."""
    wall_axes_mm: np.ndarray
    coronaries_mm: dict[str, np.ndarray]
    """Centre lines (point, 3)."""
    torso_mm: np.ndarray
    """The middle of the trunk, level with the heart."""
    torso_radii_mm: np.ndarray
    """From there to the skin, along x and y."""
    wall_mm: float
    """From the skin to where organs slide."""


CONTRACTIONS = np.array([0, 0.11, 0.22, 0.33, 0.5, 0.67, 0.84, 1])
"""States enough for a heart that fills as it empties."""


class Body(Protocol):
    """An adult's anatomy. A cardiac state is the share of the stroke volume that has left, negative in ejection."""

    landmarks: Landmarks
    states: np.ndarray
    """(state,), ascending: those that others are blended from. If none is negative, a state's sign does not matter."""

    def render(self, grid: Grid) -> np.ndarray:
        """(z, y, x) complex64, with partial volumes."""
        ...

    def in_each_state(self, grid: Grid) -> Callable[[float], np.ndarray]:
        """Gives the same in any cardiac state, but for the warp of `beat_mm`."""
        ...

    def beat_mm(self, points_mm: np.ndarray, contraction: float) -> np.ndarray:
        """u (..., 3): the tissue at these points lay at points - u at end-diastole."""
        ...

    def in_cavity(self, points_mm: np.ndarray) -> np.ndarray:
        """Which of (point, 3) lie in the left ventricle at end-diastole, its papillary muscles included."""
        ...


def ellipsoid_beat_mm(marks: Landmarks, size: float, points_mm: np.ndarray, emptied: float) -> np.ndarray:
    """u (..., 3). The landmarks' cavity loses the share `emptied`, and the wall around it keeps its own volume."""
    left, place = 1 - emptied, (points_mm - marks.ventricle_mm) @ np.linalg.inv(marks.cavity_axes_mm)
    reach = 1 - smooth_step((np.linalg.norm(points_mm - marks.heart_mm, axis=-1) / size - 46) / 38)
    # The apex stays while the base descends; then the cavity narrows about its axis.
    length = left**_LONG_AXIS_SHARE
    source = place.copy()
    source[..., 2] += (place[..., 2] + 1).clip(0, 2.3 * length) * (1 / length - 1)
    squared, rim = np.square(place[..., :2]).sum(-1) + 1e-9, (1 - source[..., 2] ** 2).clip(0)
    area = left / length
    widened = np.minimum(squared / area, squared * length + rim * (1 - left))
    source[..., :2] *= np.sqrt(np.maximum(widened, squared) / squared)[..., None]
    return (place - source) @ marks.cavity_axes_mm * np.maximum(reach, squared < area * rim)[..., None]


def smooth_step(x: np.ndarray) -> np.ndarray:
    """From 0 at x = 0 to 1 at x = 1, level at both."""
    share = np.clip(x, 0, 1)
    return share * share * (3 - 2 * share)


def trunk_depth_mm(x_mm: np.ndarray, y_mm: np.ndarray, radii_mm: np.ndarray) -> np.ndarray:
    """About how far a point, measured from the trunk's axis, lies inside a rounded box of these radii."""
    level = (np.abs(x_mm / radii_mm[0]) ** 2.6 + np.abs(y_mm / radii_mm[1]) ** 2.6) ** (1 / 2.6) + 1e-6
    return (1 - level) * np.maximum(np.hypot(x_mm, y_mm) / level, radii_mm.min())
