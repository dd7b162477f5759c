"""Halving the samples of spokes whose signal comes from within the field of view."""

import functools
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import signal

from stillheart.compute import in_parallel, in_pieces
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines, Curves, Spokes, Trajectory
from stillheart.kernels.cell_fft import fast_size, rows_to_profiles
from stillheart.kernels.halves import HalvedRows
from stillheart.kernels.rows import ChosenRows, Rows
from stillheart.kernels.vectors import phase_ramps

_LEAST_SAMPLES = 150  # the filter rings at a spoke's ends, which are too much of a short one
_BLOCK_READOUTS = 512
_RIM = (0.72, 0.92)  # of the ball's radius; the bright ring of a cut projection is about a tenth wide


def kept_samples(spokes: Trajectory, shape: tuple[int, ...]) -> slice:
    """Every other sample, if that still resolves the ball within a field of view of `shape` voxels; otherwise all."""
    if not (isinstance(spokes, Spokes) and spokes.is_3d) or len(spokes.radii) < _LEAST_SAMPLES:
        return slice(None)
    steps = np.diff(spokes.radii)
    if np.ptp(steps) > 0.01 * steps.mean() or steps.max() * max(shape) > 0.52:
        return slice(None)
    return slice(int(np.abs(spokes.radii).argmin()) % 2, None, 2)  # the centre of k-space stays a sample


def inside_the_rim(shape: tuple[int, ...]) -> np.ndarray:
    """(z, y, x): 1, but for a fall to 0 before the rim of that ball, where signal from beyond it piles up."""
    squares = (np.square((np.arange(n, dtype=np.float32) - n // 2) * 2 / max(shape)) for n in shape)
    share = (np.sqrt(functools.reduce(np.add.outer, squares)) - _RIM[0]) / (_RIM[1] - _RIM[0])
    return np.asarray(np.cos(np.pi / 2 * share.clip(0, 1)) ** 2, np.float32)


def without_oversampling(samples: Samples, least_radius: float) -> Samples:
    """With the samples that `kept_samples` allows, at half precision. Only those beyond `least_radius` stay true.

    The middle of k-space is faded out first: cutting a body that overfills the field of view would spread it.
    """
    kept, count = kept_samples(samples.trajectory, samples.shape), len(samples.data)
    if not kept.step:
        return samples
    assert isinstance(samples.trajectory, Spokes)
    fade = np.sin(np.pi / 2 * (2 * np.abs(samples.trajectory.radii) / least_radius - 1).clip(0, 1)) ** 2
    blocks = np.array_split(np.arange(count), -(-count // _BLOCK_READOUTS))
    rows = Rows(in_parallel(lambda block: HalvedRows(decimated(samples.data[block], kept, fade)), blocks))
    data = cast(np.ndarray, ChosenRows(rows, np.arange(count)))
    return replace(samples, data=data, trajectory=samples.trajectory.cropped(kept), noise_sigma=None)


def halved_about(samples: Samples, centre_mm: np.ndarray) -> Samples:
    """Return the samples that `kept_samples` allows, true for signal within half a field of view of `centre_mm`."""
    kept = kept_samples(samples.trajectory, samples.shape)
    if not kept.step:
        return samples
    halved = np.empty_like(samples.data[:, kept])

    def cut(readouts: np.ndarray) -> None:
        shifts_voxels = np.tile(centre_mm / samples.voxel_mm, (len(readouts), 1))
        ramps = phase_ramps(samples.trajectory[readouts], shifts_voxels)[..., None]
        halved[readouts] = decimated(samples.data[readouts] * ramps, kept) * ramps[:, kept].conj()

    in_parallel(cut, np.array_split(np.arange(len(halved)), -(-len(halved) // _BLOCK_READOUTS)))
    sigma = float(samples.noise_level() / np.sqrt(kept.step))
    return replace(samples, data=halved, trajectory=samples.trajectory.cropped(kept), noise_sigma=sigma)


def decimated(data: np.ndarray, kept: slice, gains: np.ndarray | float = 1) -> np.ndarray:
    """(h * g s)[kept] along the samples of `data` (readout, sample, coil), for a slice from `kept_samples`.

    h cuts each projection to its middle half, so signal from there is kept, and the noise's power halves. g is `gains`
    (sample,).
    """
    if not kept.step:
        return data
    count = len(range(data.shape[1])[kept])
    size = fast_size(count + 4)  # zeros keep the two ends apart
    halved, first = np.empty((len(data), count, data.shape[2]), np.complex64), -(size // 2)

    def turned(indices: np.ndarray, turns: float) -> np.ndarray:
        return np.exp(2j * np.pi * turns * indices).astype(np.complex64)

    # Ramps start each projection at `first`, and let a second transform of the same sign give the samples backwards.
    to_middle = (gains * turned(np.arange(data.shape[1]) - kept.start, first / (2 * size)))[kept.start :]
    from_end = turned(np.arange(size) + first, (1 - count) / size) / np.float32(2 * size)
    to_samples = turned(np.arange(count), first / size)

    def cut(part: np.ndarray, out: np.ndarray) -> None:
        before = np.tile(to_middle.astype(np.complex64), (len(part), 1))
        middle = rows_to_profiles(part[:, kept.start :], before, 0, 2 * size, from_end)
        out[:, ::-1] = rows_to_profiles(middle, np.ones(middle.shape[:2], np.complex64), 0, size, to_samples)

    in_pieces(cut, data, halved)
    return halved


def with_oversampling(samples: Samples) -> Samples:
    """Return readouts that cross the centre a whole cell a sample with twice the samples, and others as they are.

    Density weights filter each projection with a ramp, whose tails would otherwise fold back into the body.
    """
    trajectory, first = samples.trajectory, samples.trajectory[:1][0]
    step_cells = np.linalg.norm(np.diff(first, axis=0) * samples.shape[::-1], axis=1)
    nearest, length = np.linalg.norm(first[:, :2] if np.ptp(first[:, 2]) == 0 else first, axis=1).argmin(), len(first)
    if isinstance(trajectory, CartesianLines) or np.median(step_cells) < 0.75 or not 0.1 < nearest / length < 0.9:
        return samples
    between = np.maximum(1 - np.abs(np.arange(2 * length - 1)[:, None] / 2 - np.arange(length)), 0).astype(np.float32)
    if isinstance(trajectory, Spokes):
        trajectory = replace(trajectory, radii=between @ trajectory.radii)
    else:
        trajectory = Curves(between @ trajectory[:])
    return replace(samples, data=signal.resample(samples.data[:], 2 * length, axis=1)[:, :-1], trajectory=trajectory)
