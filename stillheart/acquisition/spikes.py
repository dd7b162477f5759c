"""Finding the spikes and non-numbers that would ruin an image, and taking spikes out."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from stillheart.compute import kernel

_NEAR, _FAR = 2, 10  # a sample's neighbours lie this many samples away
_REACH = 20  # samples on each side of the echo, in which the edge of the band is measured
_SOUGHT = _FAR + 4  # within so many, the echo is among a sample's neighbours
_EDGE = 0.15  # of the band, at each end. With twofold oversampling, the field of view ends 0.25 from it
_TAPERS = 9  # so many lie wholly within that edge
_EDGE_EASES = 4.0  # the ratio at the edge is to what is left of the spike's own band, so it may be this much lower
_LEAST_POWER = 1e-4  # of a readout's peak; less shows in no image
_RARE = 10.0  # times what nine readouts in ten have at the edge of the band
_LEAST_READOUTS = 8
_ROUNDS = 3


@dataclass
class Screening:
    corrupt: np.ndarray
    """(readout,): those that cannot be used."""
    mended: np.ndarray
    """(readout,): those that a spike has been taken out of."""


def screen(data: np.ndarray, spike_ratio: float, echo: int | None, may_be_sharp: np.ndarray, mend: bool) -> Screening:
    """Look for NaN, infinity and spikes in `data` (readout, coil, sample). With `mend`, spikes are taken out in place.

    A spike has `spike_ratio` times the mean power of the samples around it. Near the `echo` those are strong
    themselves, but there a spike shows by being as strong at the edge of the band as anywhere, which tissue is not.
    In the readouts that `may_be_sharp` (readout,), the echo itself may be one sample wide.
    """
    power = _power(data)
    corrupt = ~np.isfinite(power.sum(1))
    mended = np.zeros(len(data), bool)
    if not spike_ratio or power.shape[1] < 2 * _FAR:
        return Screening(corrupt, mended)
    power[corrupt] = 0
    profile = np.median(power, axis=0) if len(power) >= _LEAST_READOUTS else np.zeros(power.shape[1])
    usual_peak = int(np.argmax(profile))
    echoes = np.array([usual_peak, power.shape[1] // 2, *([] if echo is None else [echo])])
    may_be_echo = np.abs(np.arange(power.shape[1])[:, None] - echoes).min(1) <= _NEAR
    suspects = np.flatnonzero(~corrupt)
    for turn in range(_ROUNDS + 1):
        own = data if len(suspects) == len(data) else data[suspects]
        own_power = _power(own) if turn else power[suspects]
        spikes = _peaks(own_power, np.float32(spike_ratio)) & ~may_be_echo
        fitted = {} if echo is None else _near_the_echo(own, own_power, echo, spike_ratio / _EDGE_EASES)
        fitted = {n: fit for n, fit in fitted.items() if not (may_be_sharp[suspects[n]] and may_be_echo[fit[0]].all())}
        is_spiky = spikes.any(1)
        is_spiky[list(fitted)] = True
        if not mend or turn == _ROUNDS:
            corrupt[suspects[is_spiky]] = True
            break
        for n in np.flatnonzero(is_spiky).tolist():
            if n in fitted:
                data[suspects[n]][:, fitted[n][0]] -= fitted[n][1]
            else:  # away from the echo, a few samples of nothing do far less harm than a missing line
                data[suspects[n]][:, np.convolve(spikes[n], np.ones(2 * _NEAR - 1), "same") > 0] = 0
        if not len(suspects := suspects[is_spiky]):
            break
        mended[suspects] = True
    return Screening(corrupt, mended & ~corrupt)


def _near_the_echo(
    data: np.ndarray, power: np.ndarray, echo: int, ratio: float
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """By readout: the samples (n,) of a spike, and its values (coil, n).

    With B the band edge's tapers, values a at those samples minimise |B^T (y - a)|². They are a spike if each explains
    `ratio` times as much as every other degree of freedom holds. A body that is wider than the readout can do that too,
    but in many readouts alike, so a spike must also be rare.
    """
    if data.shape[2] < 2 * _REACH + 1 or not len(data):
        return {}
    start = int(np.clip(echo - _REACH, 0, data.shape[2] - 2 * _REACH - 1))
    tapers, found = _edge_tapers(), {}
    edge = data[:, :, start : start + 2 * _REACH + 1] @ tapers.astype(np.complex64)
    scatter = (edge.conj().transpose(0, 2, 1) @ edge).real.reshape(len(data), -1).astype(float)
    total = scatter[:, :: _TAPERS + 1].sum(1)
    usual = np.quantile(total, 0.9, method="lower") if len(total) >= _LEAST_READOUTS else 0
    for width in (2, 1):  # the narrowest that fits counts; three samples could mimic any smooth tissue
        places, projectors = _spike_models(width)
        explained = scatter @ projectors.T
        best, most = explained.argmax(1), explained.max(1)
        stands_out = most / width > ratio * width**2 * (total - most).clip(1e-6 * total) / (_TAPERS - width)
        for n in np.flatnonzero(stands_out & (most > _RARE * usual) & (most > _LEAST_POWER * power.max(1))).tolist():
            samples = places[best[n]] + np.arange(width)
            found[n] = start + samples, edge[n] @ np.linalg.pinv(tapers[samples])
    return found


@functools.cache
def _edge_tapers() -> np.ndarray:
    """(sample, taper): Slepian's sequences, moved to the edge of the band."""
    samples = np.arange(2 * _REACH + 1)
    _, vectors = np.linalg.eigh(linalg.toeplitz(np.sinc(2 * _EDGE * samples)))
    return vectors[:, -_TAPERS:] * (-1.0) ** samples[:, None]


@functools.cache
def _spike_models(width: int) -> tuple[np.ndarray, np.ndarray]:
    """The first sample (place,) of each spike that is sought, and the projector onto it (place, taper x taper)."""
    places = np.arange(_REACH - _SOUGHT, _REACH + _SOUGHT + 1)
    shapes = [_edge_tapers()[place : place + width] for place in places]
    return places, np.array([(np.linalg.pinv(shape) @ shape).ravel() for shape in shapes])


def _power(data: np.ndarray) -> np.ndarray:
    power = np.empty((len(data), data.shape[2]), np.float32)
    _sum_power(np.ascontiguousarray(data, np.complex64).view(np.float32), power)
    return power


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
