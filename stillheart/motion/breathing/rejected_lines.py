"""Averaging navigator-rejected lines with the accepted one. Akcakaya et al., Magn Reson Med 2013;70:1332."""

import numpy as np


def corrected_average(
    copies: np.ndarray, k: np.ndarray, shifts_pixels: np.ndarray, iterations: int = 5, per_coil: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The maximum-likelihood line s, and each rejected copy's shift x_p, by alternating between

        (x_p, theta_p) = argmin || r_p - exp(-2 pi i k x_p - i theta_p) s ||^2    (equation 8)
        s = (accepted + sum_p exp(2 pi i k x_p + i theta_p) r_p) / (1 + copies)   (equation 9)

    copies: (line, copy, coil, sample), the accepted copy first; k: (sample,) in cycles per pixel;
    shifts_pixels: the trial shifts. Returns (line, coil, sample) and (line, rejected copy).
    """
    accepted, rejected = copies[:, 0], copies[:, 1:]
    ramps = np.exp(2j * np.pi * np.outer(shifts_pixels, k)).astype(np.complex64)
    line = accepted
    for _ in range(iterations):
        products = rejected * line.conj()[:, None]
        if not per_coil:
            products = products.sum(2, keepdims=True)
        correlation = (products.reshape(-1, len(k)) @ ramps.T).reshape(*products.shape[:3], -1)
        best = np.abs(correlation).argmax(-1)
        turn = np.exp(-1j * np.angle(np.take_along_axis(correlation, best[..., None], -1)))
        line = (accepted + (rejected * (ramps[best] * turn)).sum(1)) / np.float32(copies.shape[1])
    return line, shifts_pixels[best].mean(2)


def theoretical_gain(copies_per_line: np.ndarray) -> float:
    """The SNR gain of averaging n_i copies of each of N lines: sqrt(N / sum 1 / n_i)."""
    return float(np.sqrt(len(copies_per_line) / (1 / copies_per_line).sum()))
