"""A cardiac bin holds the mean over its time, which falls short of end-systole."""

import numpy as np

_LEAST_PHASES = 8  # with fewer, a bin is too long for an expansion to second order


def at_bin_centres(cine: np.ndarray) -> np.ndarray:
    """x - D^2 x / 24, cyclic along axis 0: to second order, the values at the middles of bins whose means are x."""
    if len(cine) < _LEAST_PHASES:
        return cine
    sharper = np.empty_like(cine)
    for phase, frame in enumerate(cine):
        sharper[phase] = frame - (cine[phase - 1] + cine[(phase + 1) % len(cine)] - 2 * frame) / 24
    return sharper


def as_bin_means(cine: np.ndarray) -> np.ndarray:
    """x + D^2 x / 24, as a new array: the inverse of `at_bin_centres`, to the same order."""
    return 2 * cine - at_bin_centres(cine)
