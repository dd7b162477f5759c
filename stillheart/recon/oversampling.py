"""Halving the samples of spokes whose signal comes from within the field of view."""

import functools
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import fft

from stillheart.compute import in_parallel, in_pieces
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Spokes, Trajectory
from stillheart.kernels.halves import HalvedRows
from stillheart.kernels.rows import ChosenRows, Rows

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
    fade = np.sin(np.pi / 2 * (2 * np.abs(samples.trajectory.radii[:, None]) / least_radius - 1).clip(0, 1)) ** 2
    blocks = np.array_split(np.arange(count), -(-count // _BLOCK_READOUTS))
    rows = Rows(in_parallel(lambda block: HalvedRows(decimated(samples.data[block] * np.float32(fade), kept)), blocks))
    data = cast(np.ndarray, ChosenRows(rows, np.arange(count)))
    return replace(samples, data=data, trajectory=samples.trajectory.cropped(kept), noise_sigma=None)


def decimated(data: np.ndarray, kept: slice) -> np.ndarray:
    """(h * s)[kept] along the samples of `data` (readout, sample, coil), for a slice from `kept_samples`.

    h cuts each projection to its middle half, so signal from there is kept, and the noise's power halves.
    """
    if not kept.step:
        return data
    count = len(range(data.shape[1])[kept])
    size = fft.next_fast_len(count + 4)  # zeros keep the two ends apart
    halved = np.empty((len(data), count, data.shape[2]), np.complex64)

    def cut(part: np.ndarray, out: np.ndarray) -> None:
        projections = fft.fft(part[:, kept.start :], 2 * size, 1)
        middle = np.concatenate([projections[:, : (size + 1) // 2], projections[:, -(size // 2) :]], 1)
        out[...] = fft.ifft(middle, axis=1, overwrite_x=True)[:, :count] / 2

    in_pieces(cut, data, halved)
    return halved
