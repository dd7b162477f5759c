"""Density compensation: the k-space volume, in (cycles per voxel)^dimensions, that each sample stands for."""

import numpy as np

from stillheart.encoding.interpolation import Interpolator
from stillheart.encoding.nufft import lies_on_planes
from stillheart.encoding.trajectory import CartesianLines, Spokes, Trajectory

_SHELL_SPACING = 5  # cells: wider than two kernels, so that shells do not see each other
_GRID_OVERSAMPLING = 1.5
_GROUP_SAMPLES = 8_000_000


def density_weights(
    trajectory: Trajectory, shape: tuple[int, ...], trust: np.ndarray | None = None, iterations: int = 8
) -> np.ndarray:
    """Weights (readout, sample) for exactly these readouts, such that gridding returns the object's intensity.

    `shape` is the image's (z, y, x). Where readouts overlap they share in proportion to `trust` (readout,).
    """
    if isinstance(trajectory, Spokes) and np.ptp(np.linalg.norm(trajectory.directions, axis=1)) < 1e-3:
        return _spoke_weights(trajectory, shape, trust)
    if isinstance(trajectory, CartesianLines):
        _, line, copies = np.unique(trajectory.steps, axis=0, return_inverse=True, return_counts=True)
        per_line = 1 / (copies[line.ravel()] * np.prod(trajectory.grid_fov_voxels))
        return np.repeat(per_line[:, None].astype(np.float32), trajectory.samples, 1)
    groups, length = _apart(trajectory, shape[0]), trajectory[:1].shape[1]
    weights = np.ones((sum(map(len, groups)), length), np.float32)
    weights *= 1 if trust is None else trust[:, None].astype(np.float32)
    for group in groups:
        weights[group] = pipe_menon(trajectory[group], shape, weights[group], iterations)
    return weights


def _apart(trajectory: Trajectory, planes: int) -> list[np.ndarray]:
    """Groups of readouts that share no cell with another's: a large stack's partitions, some at a time."""
    first_kz = trajectory.cropped(slice(1))[:][:, 0, 2]
    count, length = len(first_kz), trajectory[:1].shape[1]
    some = trajectory[:: count // 200 + 1]
    if count * length <= _GROUP_SAMPLES or np.ptp(some[..., 2], axis=1).any() or not lies_on_planes(some, planes):
        return [np.arange(count)]
    plane = np.rint(first_kz * planes).astype(int) % planes
    group = plane % -(-count * length // _GROUP_SAMPLES)
    return [np.flatnonzero(group == index) for index in np.unique(group)]


def inside_band(k: np.ndarray) -> np.ndarray | bool:
    """Which samples (readout, sample) the image's grid can hold. Finer ones would wrap round, and get no weight."""
    return True if np.abs(k[:: len(k) // 64 + 1]).max() <= 0.51 else np.abs(k).max(-1) <= 0.5


def pipe_menon(
    k: np.ndarray,
    shape: tuple[int, ...],
    start: np.ndarray,
    iterations: int,
    oversampling: float = _GRID_OVERSAMPLING,
    periodic: bool = False,
) -> np.ndarray:
    """Iterate w <- w / (C * w), with C the gridding kernel convolved with itself.

    k: (..., 3); `start` and the result: (...). Pipe and Menon, Magn Reson Med 1999;41:179.
    """
    planar = shape[0] == 1 or lies_on_planes(k, shape[0])
    # A margin keeps the edges of k-space apart, unless they are to meet as they do for the discrete transform.
    cells = np.array([2 * int(np.ceil(n * oversampling / 2)) for n in shape])
    grid_shape = cells + (0 if periodic else 8)
    if planar:
        cells[0] = grid_shape[0] = shape[0]
    scaled = k * (cells / grid_shape)[::-1].astype(np.float32)
    interpolator = Interpolator(scaled, tuple(grid_shape), oversampling, planar, centred=False)
    weights = np.array(start, np.float32).reshape(-1, 1)
    for _ in range(iterations):
        grid, density = np.zeros((*grid_shape, 1), np.float32), np.zeros_like(weights)
        interpolator.spread(weights, grid)
        interpolator.gather(grid, density)
        weights /= np.maximum(density, np.finfo(np.float32).tiny)
    return weights.reshape(start.shape) / np.float32(np.prod(cells))


def _spoke_weights(spokes: Spokes, shape: tuple[int, ...], trust: np.ndarray | None) -> np.ndarray:
    """Each shell gets its exact volume, shared out by how crowded each direction is at that radius.

    Beyond the radius at which spokes part by a k-space cell, uneven weights would only add noise.
    """
    count, length = len(spokes.directions), float(np.linalg.norm(spokes.directions[0]))
    radii, step = np.abs(spokes.radii) * length, np.abs(np.gradient(spokes.radii)) * length  # shorter on the ramps
    mirrored = (np.abs(spokes.radii) <= min(-spokes.radii[0], spokes.radii[-1]) + 1.5 * step / length) | (
        radii < step / 2
    )
    if spokes.is_3d:
        shell = 2 * np.pi * np.maximum(radii, step / 30) ** 2 * step
        parting_cells = np.sqrt(count / (2 * np.pi))
    else:
        shell = np.pi * np.maximum(radii, step / 6) * step
        parting_cells = count / np.pi
    shell *= np.where(mirrored, 1, 2)  # half spokes and asymmetric echoes have no opposite sample
    shell_cells = _SHELL_SPACING * np.arange(1, max(int(min(1.5 * parting_cells, max(shape)) / _SHELL_SPACING), 1) + 1)
    shell_cells = shell_cells[:: len(shell_cells) // 6 + 1]
    place = radii * max(shape) * _GRID_OVERSAMPLING
    shell_cells = shell_cells[: np.searchsorted(shell_cells, place.max()) + 1]  # cropped spokes reach no others
    size = 2 * int(shell_cells[-1])
    sides = (1, -1) if mirrored.mean() > 0.5 else (1,)
    points = Spokes(spokes.directions / length, np.concatenate([side * shell_cells / size for side in sides]))[:]
    start = np.ones(points.shape[:2], np.float32) * (1 if trust is None else trust[:, None].astype(np.float32))
    shares = pipe_menon(points, (size if spokes.is_3d else 1, size, size), start, 6, 1.25)[:, : len(shell_cells)]
    shares /= shares.sum(0)
    blend = np.stack([np.interp(place, shell_cells, row) for row in np.eye(len(shell_cells))])
    return (shares @ (blend * shell).astype(np.float32)).astype(np.float32)
