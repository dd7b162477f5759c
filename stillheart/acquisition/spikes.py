"""Finding readouts that would ruin an image."""

from typing import Any

import numpy as np

from stillheart.compute import kernel

_NEAR, _FAR = 2, 10  # a sample's neighbours lie this many samples away


def corrupt_readouts(data: np.ndarray, spike_ratio: float) -> np.ndarray:
    """Which readouts of `data` (readout, coil, sample) hold NaN, infinity or a spike.

    A spike has `spike_ratio` times the mean power of the samples around it. The echo is such a peak too if
    the readout is not oversampled, but it comes at the same sample in line after line, and a spike does not.
    """
    floats = np.ascontiguousarray(data, np.complex64).view(np.float32)
    power = np.empty((len(data), data.shape[2]), np.float32)
    _sum_power(floats, power)
    corrupt = ~np.isfinite(power.sum(1))
    if not spike_ratio or power.shape[1] < 2 * _FAR:
        return corrupt
    power[corrupt] = 0
    readout, sample = _peaks(power, np.float32(spike_ratio)).nonzero()
    if len(readout):
        profile = np.median(power, axis=0) if len(power) >= 8 else np.zeros(power.shape[1])
        echoes = (np.argmax(profile), power.shape[1] // 2)
        corrupt[readout[np.min([np.abs(sample - echo) for echo in echoes], 0) > _NEAR]] = True
    return corrupt


@kernel("(f4[:, :, ::1], f4[:, ::1])")
def _sum_power(floats: Any, power: Any) -> None:
    squares = np.empty(floats.shape[2], np.float32)
    for n in range(len(floats)):
        squares[:] = 0
        for coil in range(floats.shape[1]):
            row = floats[n, coil]
            for j in range(len(row)):
                squares[j] += row[j] * row[j]
        for j in range(power.shape[1]):
            power[n, j] = squares[2 * j] + squares[2 * j + 1]


@kernel("(f4[:, ::1], f4)")
def _peaks(power: Any, ratio: float) -> Any:
    samples = power.shape[1]
    peaks, running = np.zeros(power.shape, np.bool_), np.zeros(samples + 1)
    for n in range(len(power)):
        for j in range(samples):
            running[j + 1] = running[j] + power[n, j]
        for j in range(samples):
            a, b, c, d = max(j - _FAR, 0), max(j - _NEAR + 1, 0), min(j + _NEAR, samples), min(j + _FAR + 1, samples)
            around = running[b] - running[a] + running[d] - running[c]
            peaks[n, j] = power[n, j] * (b - a + d - c) > ratio * (around + 1e-12 * running[samples])  # above rounding
    return peaks
