"""MRD fixes no unit for trajectories, so it is told from how far they reach."""

from typing import Literal

import numpy as np

from stillheart.errors import StillheartError

Unit = Literal["cycles_per_voxel", "cycles_per_fov", "radians", "plus_minus_one", "cycles_per_metre"]


def to_cycles_per_voxel(matrix: np.ndarray, fov_mm: np.ndarray) -> dict[Unit, np.ndarray]:
    """Each unit's factor along x, y, z."""
    return {
        "cycles_per_voxel": np.ones(3),
        "cycles_per_fov": 1 / matrix,
        "radians": np.full(3, 1 / (2 * np.pi)),
        "plus_minus_one": np.full(3, 0.5),
        "cycles_per_metre": fov_mm / matrix / 1000,
    }


def recognise_unit(reach: np.ndarray, matrix: np.ndarray, fov_mm: np.ndarray) -> Unit:
    """The one unit in which `reach`, the largest |k| along each axis, is about the edge of k-space."""
    factors = to_cycles_per_voxel(matrix, fov_mm)
    edges = {unit: float((reach * factor).max()) for unit, factor in factors.items()}
    for low, high in ((0.485, 0.515), (0.4, 0.56)):
        fitting = [unit for unit, edge in edges.items() if low <= edge <= high]
        if fitting and all(np.allclose(reach * factors[unit], reach * factors[fitting[0]], 2e-3) for unit in fitting):
            return fitting[0]
        if fitting:
            break
    found = f"could be {' or '.join(fitting)}" if fitting else "is the edge of k-space in no known unit"
    raise StillheartError(
        f"the trajectory reaches {reach.max():.4g}, which {found}; set trajectory.unit to one of {', '.join(factors)}"
    )
