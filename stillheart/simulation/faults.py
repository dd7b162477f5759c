"""What goes wrong in a scanner, done to a simulated scan's readouts."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from stillheart.mrd.messages import Flag, Message, Readouts, flagged

Fault = Callable[[np.ndarray, float, np.random.Generator, float], None]
"""Changes data (readout, coil, sample) in place, given a size from 0 to 1, randomness and the noise's RMS."""


def with_faults(messages: Iterable[Message], faults: Iterable[tuple[Fault, float]], seed: int = 0) -> list[Message]:
    """Return a copy of a scan that has noise readouts, with each fault at its size."""
    messages, random = list(messages), np.random.default_rng(seed)
    batches = [message for message in messages if isinstance(message, Readouts)]
    sigma = float(np.std(next(batch.data for batch in batches if flagged(batch.heads, Flag.NOISE).all())))
    data = np.concatenate([batch.data for batch in batches if batch.is_imaging])
    for fault, size in faults:
        fault(data, size, random, sigma)
    parts = iter(np.split(data, np.cumsum([len(batch) for batch in batches if batch.is_imaging])))
    return [replace(m, data=next(parts)) if isinstance(m, Readouts) and m.is_imaging else m for m in messages]


def loose_coil(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """From some time on, one coil gives noise alone, up to 100 times the usual."""
    late = data[random.integers(len(data)) :, random.integers(data.shape[1])]
    late[:] = 100**size * sigma * _white(late.shape, random)


def clipping(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """The receiver's range ends at 70% to 20% of the highest echo."""
    parts = data.view(np.float32)
    limit = (0.7 - 0.5 * size) * np.abs(parts).max()
    parts.clip(-limit, limit, out=parts)


def pulse_phase(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """A balanced sequence's alternation is left in, or above a size of a half the phase of RF spoiling."""
    n = np.arange(len(data))
    degrees = random.choice([50, 84, 117, 123]) * (n * (n + 1) // 2) if size > 0.5 else 180 * n
    data *= np.exp(1j * np.radians(degrees % 360))[:, None, None]


def radio_tone(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """Within the field of view, with 10 to 100 times the noise."""
    turns = random.uniform(-0.2, 0.2) * np.arange(data.shape[2]) + random.random((len(data), 1, 1))
    data += 10 ** (1 + size) * sigma * np.exp(2j * np.pi * (turns + random.random((data.shape[1], 1))))


def late_echo(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """By up to one sample."""
    _delay(data, np.full(len(data), size))


def phase_jitter(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """Each readout has a phase of its own, of up to 0.7 rad RMS."""
    data *= np.exp(0.7j * size * random.normal(size=(len(data), 1, 1)))


def noise_burst(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """For a part of the scan, all coils have up to 30 times the noise."""
    part = _some_time(data, random)
    part += 30**size * sigma * _white(part.shape, random)


def weak_gradients(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """For a part of the scan, they are up to 30% too weak."""
    part, samples = _some_time(data, random), np.arange(data.shape[2]) - data.shape[2] // 2
    part[:] = part @ np.sinc(samples[:, None] - (1 - 0.3 * size) * samples).astype(np.float32)


def gain_step(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """For a part of the scan, the receiver's gain is down by up to 80%."""
    _some_time(data, random)[:] *= 1 - 0.8 * size


def timing_jitter(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """Each readout starts early or late, by up to half a sample RMS."""
    _delay(data, 0.5 * size * random.normal(size=len(data)))


def frequency_drift(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """By the end, the body has shifted along every readout by up to three voxels."""
    turns = np.outer(np.linspace(0, 3 * size, len(data)), np.linspace(-0.5, 0.5, data.shape[2], endpoint=False))
    data *= np.exp(2j * np.pi * turns)[:, None]


def flickering_coil(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """One coil's phase jumps, by up to 180 degrees, in half of the readouts."""
    data[random.random(len(data)) < 0.5, random.integers(data.shape[1])] *= np.exp(1j * np.pi * size)


def missed_pulses(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """Up to a fifth of the readouts hold noise alone."""
    missed = random.random(len(data)) < 0.2 * size
    data[missed] = sigma * _white(data[missed].shape, random)


def swapped_coils(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """For a part of the scan, two channels leak into each other, up to changing places."""
    part, pair = _some_time(data, random), random.choice(data.shape[1], 2, replace=False)
    part[:, pair] += size * (part[:, pair[::-1]] - part[:, pair])


def mains_hum(data: np.ndarray, size: float, random: np.random.Generator, sigma: float) -> None:
    """The field swings at 50 Hz, which turns each readout by up to a radian and shifts it by up to a voxel."""
    swing = size * np.sin(2 * np.pi * 50 * 0.00284 * np.arange(len(data)))
    data *= np.exp(1j * np.outer(swing, 1 + np.linspace(-np.pi, np.pi, data.shape[2], endpoint=False)))[:, None]


def _some_time(data: np.ndarray, random: np.random.Generator) -> np.ndarray:
    length = int(random.uniform(0.1, 0.5) * len(data))
    return data[(start := random.integers(len(data) - length)) : start + length]


def _white(shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / np.float32(np.sqrt(2))


def _delay(data: np.ndarray, samples: np.ndarray) -> None:
    ramps = np.exp(-2j * np.pi * np.outer(samples, np.fft.fftfreq(data.shape[2])))
    data[:] = np.fft.ifft(np.fft.fft(data) * ramps[:, None].astype(np.complex64))
