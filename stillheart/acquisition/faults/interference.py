"""A radio tone within the field of view, with a phase of its own in each readout."""

import numpy as np
from scipy import fft, ndimage, optimize

from stillheart.acquisition.pilot_tone import away_from_the_echo, is_steady

_CLEAR = 6.0  # times the power of its neighbours in the spectrum
_NEIGHBOURS = 33  # in a spectrum that is padded twofold
_BAND_EDGE = 0.25  # cycles a sample. Beyond it lies no image, but a Pilot Tone may


def remove_tone(data: np.ndarray, some: np.ndarray, echo: int, are_lines: bool) -> tuple[float, float] | None:
    """Subtract a_n b_c exp(2 pi i f j) from `data` (readout n, coil c, sample j), if `some` of its readouts have it.

    Returns f in cycles a sample, and the tone's power over the spectrum around it. All coils share one a_n, so that
    little tissue is taken with it. In lines, a point of tissue is a tone too, but its phase runs on from line to line.
    """
    samples = data.shape[2]
    if samples < 32 or len(some) < 8:
        return None
    window, frequencies = away_from_the_echo(samples, echo), fft.fftfreq(2 * samples)
    windowed = some * (window / np.float32(np.abs(some).max() or 1))
    lasting = np.percentile(np.square(np.abs(fft.fft(windowed, 2 * samples))).sum(1), 25, axis=0)
    clearness = lasting / ndimage.median_filter(lasting, _NEIGHBOURS, mode="wrap").clip(1e-30)
    is_peak = lasting == ndimage.maximum_filter(lasting, _NEIGHBOURS // 2, mode="wrap")
    clearness *= is_peak & (np.abs(frequencies) <= _BAND_EDGE)
    if clearness.max() < _CLEAR:
        return None

    def wave(frequency: float) -> np.ndarray:
        return np.exp(2j * np.pi * frequency * np.arange(samples)).astype(np.complex64)

    bounds = frequencies[clearness.argmax()] + np.array([-0.5, 0.5]) / samples
    frequency = optimize.minimize_scalar(
        lambda f: -np.linalg.norm(windowed @ wave(f).conj()), bounds=bounds, options={"xatol": 1e-4 / samples}
    ).x
    strengths = data @ (wave(frequency).conj() * window / window.sum())
    beam = np.linalg.svd(strengths, full_matrices=False)[2][0]
    amplitudes = strengths @ beam.conj()
    turns = np.exp(1j * np.diff(np.angle(amplitudes)))
    if not is_steady(beam.conj() @ data * wave(frequency).conj(), window, echo) or (
        are_lines and abs(turns.mean()) > 0.5
    ):
        return None
    data -= np.multiply.outer(np.outer(amplitudes, beam), wave(frequency))
    return float(frequency), float(clearness.max())
