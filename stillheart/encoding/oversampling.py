"""Halving the samples of spokes whose signal comes from within the field of view."""

from dataclasses import replace

import numpy as np
from scipy import fft

from stillheart.compute import in_pieces
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Spokes

_LEAST_SAMPLES = 150  # the filter rings at a spoke's ends, which are too much of a short one


def without_oversampling(samples: Samples, shape: tuple[int, ...]) -> Samples:
    """Each projection cut to its middle half, if that still spans the ball within a field of view of `shape` voxels.

    s'_j = (h * s)_2j, with h the ideal half-band filter, so the signal is kept and the noise's power halves.
    Short spokes and other trajectories come back unchanged.
    """
    spokes = samples.trajectory
    if not (isinstance(spokes, Spokes) and spokes.is_3d) or len(spokes.radii) < _LEAST_SAMPLES:
        return samples
    steps = np.diff(spokes.radii) * np.linalg.norm(spokes.directions, axis=1).max()
    if np.ptp(steps) > 0.01 * steps.mean() or steps.max() * max(shape) > 0.52:
        return samples
    first = int(np.abs(spokes.radii).argmin()) % 2  # the centre of k-space stays a sample
    count = (len(spokes.radii) - first + 1) // 2
    size = fft.next_fast_len(count + 4)  # zeros keep the two ends apart
    halved = np.empty((len(samples.data), count, samples.data.shape[2]), np.complex64)

    def cut(part: np.ndarray, out: np.ndarray) -> None:
        projections = fft.fft(part[:, first:], 2 * size, 1)
        middle = np.concatenate([projections[:, : (size + 1) // 2], projections[:, -(size // 2) :]], 1)
        out[...] = fft.ifft(middle, axis=1, overwrite_x=True)[:, :count] / 2

    in_pieces(cut, samples.data, halved)
    sigma = samples.noise_level() / np.sqrt(2)
    return replace(samples, data=halved, trajectory=spokes.cropped(slice(first, None, 2)), noise_sigma=float(sigma))
