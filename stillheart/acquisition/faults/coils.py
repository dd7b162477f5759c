"""A coil whose plug has come loose gives loud noise, or nothing."""

import numpy as np

_LOUD = 10.0  # times the power of the median coil's noise; whitening makes up for less
_OWN = 0.3  # the most that noise correlates with another coil. Tissue is always seen by a neighbour too
_SILENT = 0.02  # of its first share of the echo's power; a patient's shift changes that threefold at most
_LEAST_COILS, _PARTS = 3, 4


def loud_coils(data: np.ndarray, usual_powers: np.ndarray | float) -> np.ndarray:
    """Mark (coil,) those of `data` (readout, coil, sample) with far more noise than `usual_powers` (coil,) allow."""
    length = data.shape[2] // _PARTS
    if data.shape[1] < _LEAST_COILS or len(data) * length < 200:
        return np.zeros(data.shape[1], bool)
    parts = data[..., : _PARTS * length].reshape(*data.shape[:2], _PARTS, length)
    powers = np.square(np.abs(parts), dtype=float).mean((0, 3))
    floors = powers.min(1) / usual_powers
    is_loud = (floors > _LOUD * np.median(floors)) & (np.median(floors) > 0)
    if is_loud.any():
        quietest = np.hstack(list(parts[:, :, np.median(powers, axis=0).argmin()])).astype(complex)
        quietest /= np.linalg.norm(quietest, axis=1, keepdims=True).clip(1e-300)
        is_loud &= np.abs(quietest @ quietest.conj().T - np.eye(len(quietest))).max(1) < _OWN
    return is_loud


def silent_coils(shares: np.ndarray, first_shares: np.ndarray) -> np.ndarray:
    """Mark (coil,) those that have lost their share of the signal's power, unless they never had much."""
    return (shares < _SILENT * first_shares) & (first_shares > 0.02 / len(shares)) & (len(shares) >= _LEAST_COILS)
