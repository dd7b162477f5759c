"""Images that exist already, as one volume, cine or stack, and the limits that they must keep."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stillheart.errors import StillheartError
from stillheart.mrd import limits
from stillheart.mrd.geometry import Geometry

SIZE_ASSUMED = "voxel size assumed"
"""In the comments of an image whose scan gave no field of view, so that nobody measures millilitres on it."""
_NOT_ANATOMY = {"Derived", "Summary", "Interim", "Preview", "Fat"}


@dataclass
class Stored:
    pixels: np.ndarray
    """(phase, z, y, x)."""
    geometry: Geometry
    frame_ms: float = 0
    is_oriented: bool = True
    nifti: Any = None
    """The file, if it was one, so that results can be given its header."""
    slices: list[list[Any]] = field(default_factory=list)
    """The DICOM planes by phase and slice, if it was those."""
    is_size_assumed: bool = False
    """Whether the file gives no voxel size, or only a library's default."""
    name: str = ""
    """Of the series."""
    file_axes: tuple[int, ...] = (3, 2, 1, 0)
    """Which of a NIfTI file's axes are phase, z, y and x."""


def chosen_series(sizes: dict[Any, tuple[str, int, int]], series: str | None, path: Path) -> Any:
    """From each candidate's description, phases and voxels."""
    fitting = {
        key: (phases, voxels) for key, (name, phases, voxels) in sizes.items()
        if (series.lower() in name.lower() if series else _NOT_ANATOMY.isdisjoint(re.split("[_ ]", name)))
    }  # fmt: skip
    if not fitting:
        names = ", ".join(sorted({repr(name) for name, *_ in sizes.values()})[:12]) or "none"
        raise StillheartError(
            f"{path} has no {f'series like {series!r}' if series else 'images to measure'}; its series: {names}"
        )
    return max(fitting, key=lambda key: (fitting[key][0] > 1, fitting[key][1]))


def check_shape(shape: tuple[int, ...], path: Path) -> None:
    """`shape` is (phase, z, y, x). Call it before any pixels are read."""
    if min(shape) < 1:
        raise StillheartError(f"{path} holds no image: it has {shape[0]} phases of {shape[:0:-1]} voxels")
    limits.at_most(f"{path}: the number of phases", shape[0], limits.PHASES)
    limits.at_most(f"{path}: the longest side in voxels", max(shape[1:]), limits.MATRIX_SIDE)
    limits.at_most(f"{path}: the size in voxels, over all phases,", math.prod(shape), limits.MATRIX_VOXELS)


def geometry_of(matrix: tuple[int, ...], corner_mm: np.ndarray, steps_mm: np.ndarray, path: Path) -> Geometry:
    """From the first voxel's place, and the step (3, 3) from one voxel to the next along x, y and z."""
    voxel_mm = np.linalg.norm(steps_mm, axis=1)
    if not (np.isfinite(voxel_mm).all() and voxel_mm.min() > 0.05 and voxel_mm.max() < 50):
        raise StillheartError(f"{path} gives voxels of {voxel_mm.round(4).tolist()} mm, which no heart is measured on")
    if not np.isfinite(corner_mm).all() or abs(np.linalg.det(steps_mm / voxel_mm[:, None])) < 0.1:
        raise StillheartError(f"{path} gives a position or axes that no image can have")
    limits.at_most(f"{path}: the widest side in millimetres", round((voxel_mm * matrix).max()), limits.WIDEST_MM)
    middle_mm = corner_mm + np.array(matrix) // 2 @ steps_mm
    return Geometry(matrix, tuple(voxel_mm * matrix), middle_mm, steps_mm / voxel_mm[:, None])
