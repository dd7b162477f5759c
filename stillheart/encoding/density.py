"""Density compensation: the k-space volume, in (cycles per voxel)^dimensions, of each sample."""

import numpy as np
from scipy import ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.trajectory import CartesianLines, Spokes, Trajectory, inside_band, lies_on_planes
from stillheart.kernels.interpolation import Interpolator

_SHELL_SPACING = 5  # cells: wider than two kernels, so that shells do not see each other
_GRID_OVERSAMPLING = 2.5  # a wider kernel shades the body, and a narrower one sees gaps between samples
_SHELL_OVERSAMPLING = 1.5
_NEIGHBOURS = np.array([[1, 2, 1], [2, 0, 2], [1, 2, 1]])
_OVERSHOOT = 1.3  # FISTA is stable up to 4/3, and shortens its step where it meets more
_GROUP_SAMPLES = 4_000_000


def density_weights(
    trajectory: Trajectory, shape: tuple[int, ...], readout_weights: np.ndarray | None = None, iterations: int = 12
) -> np.ndarray:
    """Weights (readout, sample) for exactly these readouts, such that gridding returns the object's intensity.

    `shape` is the image's (z, y, x). Where readouts overlap they share in proportion to `readout_weights` (readout,).
    """
    if isinstance(trajectory, Spokes) and _have_a_closed_form(trajectory):
        return _spoke_weights(trajectory, shape, readout_weights)
    if isinstance(trajectory, CartesianLines):
        _, line, copies = np.unique(trajectory.steps, axis=0, return_inverse=True, return_counts=True)
        per_line = 1 / (copies[line.ravel()] * np.prod(trajectory.grid_fov_voxels))
        return np.repeat(per_line[:, None].astype(np.float32), trajectory.samples, 1)
    groups, length = _apart(trajectory, shape[0]), trajectory[:1].shape[1]
    weights = np.ones((sum(map(len, groups)), length), np.float32)
    weights *= 1 if readout_weights is None else readout_weights[:, None].astype(np.float32)

    def weigh(group: np.ndarray) -> None:
        weights[group] = pipe_menon(trajectory[group], shape, weights[group], iterations)

    in_parallel(weigh, groups)
    return weights


def _have_a_closed_form(spokes: Spokes) -> bool:
    """Tell whether they are equally long and cross the centre. Only in a plane does a near miss of it matter."""
    crosses = min(-spokes.radii[0], spokes.radii[-1]) > 0.1 * np.ptp(spokes.radii)
    is_alike = np.ptp(np.linalg.norm(spokes.directions, axis=1)) < 1e-3
    return bool(crosses and is_alike and (spokes.is_3d or spokes.offsets is None))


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


def preconditioner(
    trajectory: Trajectory, shape: tuple[int, ...], readout_weights: np.ndarray | None = None
) -> np.ndarray:
    """A solver's weights (readout, sample or 1): density weights that level off where readouts part by over a cell.

    Weights that kept rising there would give lone readouts eigenvalues far above 1 and force tiny steps.
    A narrow kernel is taken for the squared sinc of Ong et al., IEEE Trans Med Imaging 2020;39:1646.
    """
    if isinstance(trajectory, CartesianLines):  # a line's copies share its 1
        own = np.ones(len(trajectory.steps)) if readout_weights is None else readout_weights
        line = np.unique(trajectory.steps, axis=0, return_inverse=True)[1].ravel()
        return (own / np.bincount(line, own).clip(1)[line] / np.prod(trajectory.grid_fov_voxels)).astype("f4")[:, None]
    k, start = trajectory[:], density_weights(trajectory, shape, readout_weights, iterations=1)
    weights = pipe_menon(k, shape, start, 2, oversampling=2, periodic=True) * inside_band(k)
    # A lone readout has eigenvalue 1 when each sample is given its stretch of a tube one cell wide.
    sides = np.array(shape[::-1], np.float32)
    stretch_cells = np.linalg.norm(np.gradient(k[:: len(k) // 200 + 1] * sides, axis=1), axis=-1).mean(0)
    np.minimum(weights, np.minimum(stretch_cells, 1) / sides.prod(), out=weights)
    # Where a readout of low weight has no neighbour to share with, it must still count for less.
    return weights if readout_weights is None else weights * np.minimum(2 * readout_weights, 1)[:, None].astype("f4")


def lone_line_share(maps: np.ndarray) -> float:
    """How much of the way a solver's step takes a lone line, which coil `maps` (z, y, x, coil) spread over others.

    It is the largest eigenvalue of the maps' covariance over any plane of x.
    """
    some = maps[tuple(slice(None, None, n // 24 + 1) for n in maps.shape[:3])]
    planes = some.reshape(-1, *some.shape[2:]).swapaxes(0, 1)
    return float(np.linalg.eigvalsh(planes.conj().swapaxes(1, 2) @ planes).max() / planes.shape[1] / _OVERSHOOT)


def lone_line_gains(lines: CartesianLines, used: np.ndarray, share: float) -> np.ndarray:
    """(readout,): 1 / (l + (1 - l) d), with d the share of a line's neighbours that are `used` (readout,).

    These gains make up for l, the `lone_line_share`. After Ong et al., IEEE Trans Med Imaging 2020;39:1646.
    """
    mask = np.zeros(lines.grid_shape[:2], np.float32)
    mask[*lines.steps[used].T] = 1
    density = ndimage.convolve(mask, _NEIGHBOURS / _NEIGHBOURS.sum())[*lines.steps.T]
    return np.asarray(1 / (share + (1 - share) * density))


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


def _spoke_weights(spokes: Spokes, shape: tuple[int, ...], readout_weights: np.ndarray | None) -> np.ndarray:
    """Each shell gets its exact volume, shared out by the density of directions at that radius.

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
    shell *= np.where(mirrored, 1, 2)  # an asymmetric echo's far end has no opposite sample
    shell_cells = _SHELL_SPACING * np.arange(1, max(int(min(1.5 * parting_cells, max(shape)) / _SHELL_SPACING), 1) + 1)
    shell_cells = shell_cells[:: len(shell_cells) // 6 + 1]
    place = radii * max(shape) * _SHELL_OVERSAMPLING
    shell_cells = shell_cells[: np.searchsorted(shell_cells, place.max()) + 1]  # cropped spokes reach no others
    size = 2 * int(shell_cells[-1])
    sides = (1, -1) if mirrored.mean() > 0.5 else (1,)
    points = Spokes(spokes.directions / length, np.concatenate([side * shell_cells / size for side in sides]))[:]
    start = np.ones(points.shape[:2], np.float32) * (
        1 if readout_weights is None else readout_weights[:, None].astype(np.float32)
    )
    shares = pipe_menon(points, (size if spokes.is_3d else 1, size, size), start, 6, 1.25)[:, : len(shell_cells)]
    shares /= shares.sum(0)
    blend = np.stack([np.interp(place, shell_cells, row) for row in np.eye(len(shell_cells))])
    return (shares @ (blend * shell).astype(np.float32)).astype(np.float32)
