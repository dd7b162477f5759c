"""Whether the gating of a whole scan still agrees with that of its first part, so that findings carry over."""

import numpy as np

_LEAST_AGREEMENT = 0.99
_LEAST_SHARED = 0.8


def phase_offset(earlier: np.ndarray, later: np.ndarray) -> float | None:
    """d, such that later = earlier + d for the cardiac phases (readout,) from 0 to 1; None if no one d will do.

    d is the circular mean, arg(mean exp(2 pi i (later - earlier))) / 2 pi, over the beats that both have.
    """
    shared = np.isfinite(earlier) & np.isfinite(later)
    if shared.sum() <= _LEAST_SHARED * np.isfinite(later).sum():
        return None
    mean = np.exp(2j * np.pi * (later - earlier)[shared]).mean()
    return float(np.angle(mean) / (2 * np.pi)) if abs(mean) >= _LEAST_AGREEMENT else None


def breathing_gain(earlier: np.ndarray, later: np.ndarray) -> float | None:
    """The least-squares g of earlier = g later + c, for breathing signals (readout,); None if they differ in shape."""
    (power, shared), (_, later_power) = np.cov(earlier, later)
    return float(shared / later_power) if shared > _LEAST_AGREEMENT * np.sqrt(power * later_power) else None


def signed_gain(earlier: np.ndarray, later: np.ndarray) -> float | None:
    """The same for signals that may also be each other's opposite."""
    opposite = breathing_gain(earlier, -later)
    return breathing_gain(earlier, later) if opposite is None else -opposite
