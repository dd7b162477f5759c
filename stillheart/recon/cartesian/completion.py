"""Filling the holes in a calibration block. It has some to the end, if its lines are spread over all beats."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stillheart.compute import in_parallel
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.fourier import resize

_SIDES, _PLANES = (24, 20, 16, 12, 8), 32
_LEAST_FILLED, _LEAST_OF_A_ROW = 0.55, 0.25  # a lattice has at most half; and no row can be made up from nothing
_KERNEL, _STEPS = 3, 8
_FLOORS = np.geomspace(3e-2, 1e-4, 6)  # of the largest eigenvalue, lowered as the holes' error falls


def completed(lines: LineProfiles) -> LineProfiles | None:
    """The middle of k-space with every line, on a coarse grid along x. None if too many are missing."""
    blocks = (resize(lines.mask, np.minimum(side, lines.grid_shape[:2]).tolist()) for side in _SIDES)
    known = next((block for block in blocks if _can_be_filled(block)), None)
    if known is None:
        return None
    middle, _ = lines.coarsened((*known.shape, min(_PLANES, lines.grid_shape[2])))
    planes = np.zeros((middle.grid_shape[2], *known.shape, middle.profiles.shape[2]), np.complex64)
    planes[:, *middle.steps.T] = middle.profiles.swapaxes(0, 1)
    filled = np.array(in_parallel(lambda plane: low_rank_filled(plane, known), planes))
    shape = (*lines.grid_shape[:2], len(planes))
    steps = np.argwhere(np.ones_like(known)) - np.array(known.shape) // 2 + np.array(shape[:2]) // 2
    profiles = filled.reshape(len(planes), len(steps), -1).swapaxes(0, 1)
    return LineProfiles(profiles, steps, np.ones(len(steps), int), shape, middle.grid_fov_voxels, shape)


def _can_be_filled(known: np.ndarray) -> bool:
    is_even = min(known.mean(0).min(), known.mean(1).min()) >= _LEAST_OF_A_ROW
    return bool(min(known.shape) >= _SIDES[-1] and known.mean() >= _LEAST_FILLED and is_even)


def low_rank_filled(kspace: np.ndarray, known: np.ndarray) -> np.ndarray:
    """argmin_k log det(H^H H + e I) over the samples that are not `known`, where the rows of H are k's patches.

    kspace: (z, y, coil), 0 in the holes; known: (z, y). Smooth coils give H a low rank: Shin et al., Magn Reson Med
    2014;72:959. By reweighted least squares, as in Ongie and Jacob, IEEE Trans Comput Imaging 2017;3:535.
    """
    if not (scale := np.abs(kspace).max()):
        return kspace
    kspace, holes = kspace / scale, ~known[..., None]
    for floor in _FLOORS:
        patches = _patches(kspace)
        powers, vectors = np.linalg.eigh(patches.conj().T @ patches)
        weights = ((vectors / (powers / powers[-1] + floor)) @ vectors.conj().T).astype(np.complex64)
        residual = direction = -_summed(patches @ weights, kspace.shape) * holes
        for _ in range(_STEPS):
            applied, power = _summed(_patches(direction) @ weights, kspace.shape) * holes, np.vdot(residual, residual)
            step = power / (np.vdot(direction, applied) or 1)
            kspace, residual = kspace + step * direction, residual - step * applied
            direction = residual + np.vdot(residual, residual) / (power or 1) * direction
    return kspace * scale


def _patches(kspace: np.ndarray) -> np.ndarray:
    windows = sliding_window_view(kspace, (_KERNEL, _KERNEL), (0, 1))
    return np.moveaxis(windows, 2, -1).reshape(-1, _KERNEL**2 * kspace.shape[2])


def _summed(patches: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The adjoint of `_patches`."""
    total, depth, height = np.zeros(shape, np.complex64), shape[0] - _KERNEL + 1, shape[1] - _KERNEL + 1
    for z, y in np.ndindex(_KERNEL, _KERNEL):
        total[z : z + depth, y : y + height] += patches.reshape(depth, height, _KERNEL, _KERNEL, -1)[:, :, z, y]
    return total
