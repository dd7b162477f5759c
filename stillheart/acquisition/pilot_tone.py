"""Pilot Tone: a steady tone outside the field of view, whose strength in each coil follows the body's motion.

Vahle et al., Invest Radiol 2020;55:153. Tissue gives its signal around the echo, and a tone all along the readout.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from stillheart.compute import kernel

_PADDING = 4
_CLEAR = 30  # a peak over the band's median power, in one readout
_MOST_READOUTS = 256


@dataclass
class ToneStrengths:
    """Of the imaging readouts that follow it."""

    values: np.ndarray
    """(readout, coil), complex64. The tone's own phase is taken out."""


@dataclass
class PilotTone:
    frequency: float
    """The usual one, in cycles per sample."""
    band_edge: float
    """Lower frequencies lie within the field of view."""
    beam: np.ndarray
    """(coil,), of unit norm: the tone's usual strengths."""
    over_background: float
    """Its peak over the median power of the band."""

    def remove(self, data: np.ndarray, echo: int) -> np.ndarray:
        """Subtract a_c exp(2 pi i f j) from contiguous `data` (readout, coil, sample j) in place; returns a (readout,
        coil). f is fitted in each readout, since it wanders when the field of view is off centre.
        """
        window = away_from_the_echo(data.shape[2], echo)
        combined = np.nan_to_num(self.beam.conj() @ data, posinf=0, neginf=0) * window
        frequencies = _frequencies(combined, self.band_edge, self.frequency)
        waves = _waves(frequencies, data.shape[2])
        with np.errstate(invalid="ignore", over="ignore"):
            strengths = (data @ (waves.conj() * (window / window.sum()))[..., None])[..., 0]
        strengths[~np.isfinite(strengths)] = 0
        _subtract(data, strengths, waves)
        return strengths * np.exp(-1j * np.angle(strengths @ self.beam.conj())).astype(np.complex64)[:, None]


def find_pilot_tone(data: np.ndarray, echo: int, band_edge: float) -> PilotTone | None:
    """In finite `data` (readout, coil, sample), at more than `band_edge` cycles per sample from 0."""
    data, samples = data[:: len(data) // _MOST_READOUTS + 1], data.shape[2]
    if samples < 32 or band_edge > 0.45 or len(data) < 8 or not data.any():
        return None
    data, window = data / np.abs(data).max(), away_from_the_echo(samples, echo)
    outer = fft.fft(data * window)[..., np.abs(fft.fftfreq(samples)) > band_edge]
    beam = np.linalg.eigh(np.einsum("ncf,ndf->cd", outer, outer.conj(), optimize=True))[1][:, -1].astype(np.complex64)
    combined = beam.conj() @ data
    power, band = _band_power(combined * window, band_edge)
    usual = float(band[power.mean(0).argmax()])
    clearness = max(power.mean(0).max() / np.median(power.mean(0)), np.median(power.max(1) / np.median(power, axis=1)))
    if not clearness > 10:
        return None
    demodulated = combined * _waves(_frequencies(combined * window, band_edge, usual), samples).conj()
    return PilotTone(usual, band_edge, beam, float(clearness)) if is_steady(demodulated, window, echo) else None


def is_steady(demodulated: np.ndarray, window: np.ndarray, echo: int) -> bool:
    """Tell a tone, moved to frequency 0 in (readout, sample), from the edge of an arm.

    That is a peak too, but it fades away from the echo and changes from readout to readout.
    """
    distance = np.abs(np.arange(len(window)) - echo)
    near = distance < np.average(distance, weights=window)
    inner, far = (demodulated @ (window * part) / (window * part).sum() for part in (near, ~near))
    level = np.abs(inner + far)
    return bool(np.mean(np.abs(inner - far) < 0.3 * level) >= 0.7 and np.percentile(level, 10) >= np.median(level) / 2)


def away_from_the_echo(samples: int, echo: int) -> np.ndarray:
    """Return a window (sample,) that is 0 at the echo and at the readout's ends."""
    index = np.arange(samples)
    notch = np.sin(np.pi / 2 * (np.abs(index - echo) / (0.3 * samples)).clip(0, 1)) ** 4
    ends = np.sin(np.pi / 2 * (np.minimum(index + 1, samples - index) / (0.15 * samples)).clip(0, 1)) ** 2
    return (notch * ends).astype(np.float32)


def _band_power(windowed: np.ndarray, band_edge: float) -> tuple[np.ndarray, np.ndarray]:
    frequencies = fft.fftfreq(_PADDING * windowed.shape[1])
    band = np.abs(frequencies) > band_edge
    return np.square(np.abs(fft.fft(windowed, len(frequencies))[:, band])) + np.float32(1e-30), frequencies[band]


def _frequencies(windowed: np.ndarray, band_edge: float, usual: float) -> np.ndarray:
    """(readout,): the peak of each spectrum, refined by Newton's method, or `usual` where it is too faint."""
    windowed = windowed / np.float32(np.abs(windowed).max() or 1)
    power, band = _band_power(windowed, band_edge)
    is_clear = power.max(1) > _CLEAR * np.median(power[:, :: 2 * _PADDING], axis=1)
    found, samples = band[power.argmax(1)], windowed.shape[1]
    powers = np.vander(2 * np.pi * (np.arange(samples) - samples / 2), 3, increasing=True).astype(np.complex64)
    for _ in range(2):
        value, slope, curve = ((windowed * _waves(found, samples).conj()) @ powers).T
        curvature = np.square(np.abs(slope)) - (value.conj() * curve).real
        step = -(value.conj() * slope).imag / np.minimum(curvature, -1e-30)
        found = found + step.clip(-0.2 / samples, 0.2 / samples)
    return np.where(is_clear, found, usual)


def _waves(frequencies: np.ndarray, samples: int) -> np.ndarray:
    waves = np.empty((len(frequencies), samples), np.complex64)
    _fill_waves(np.ascontiguousarray(frequencies, float), waves)
    return waves


@kernel("(f8[::1], c8[:, ::1])")
def _fill_waves(frequencies: Any, waves: Any) -> None:
    for n in range(len(waves)):
        turn, value = np.exp(2j * np.pi * frequencies[n]), 1 + 0j
        for j in range(waves.shape[1]):
            waves[n, j] = value
            value *= turn


@kernel("(c8[:, :, ::1], c8[:, ::1], c8[:, ::1])")
def _subtract(data: Any, strengths: Any, waves: Any) -> None:
    for n in range(len(data)):
        for coil in range(data.shape[1]):
            row, strength, wave = data[n, coil], strengths[n, coil], waves[n]
            for j in range(len(row)):
                row[j] -= strength * wave[j]
