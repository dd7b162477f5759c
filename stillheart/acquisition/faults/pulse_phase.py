"""The phase of the pulses, where the receiver did not follow it: 0 and 180 degrees by turns, or RF spoiling's."""

import numpy as np
from numpy.polynomial import polynomial

_STEADY, _SCATTERED = 0.9, 0.5  # coherences, from 0 to 1
_EXPLAINED_RAD = 0.6  # eddy currents and the breath turn the echo by less


def is_left_in(echoes: np.ndarray) -> bool:
    """Tell whether `echoes` (readout, coil, samples about the centre of k-space) are the same but for their phase."""
    middle = echoes[..., echoes.shape[2] // 2]
    strengths = np.linalg.svd(middle, compute_uv=False) ** 2
    sizes = np.linalg.norm(middle, axis=1)
    is_one_body = strengths[0] > _STEADY * strengths.sum() and sizes.mean() ** 2 > _STEADY * np.mean(sizes**2)
    coherences = np.linalg.norm(echoes.mean(0), axis=0) / np.linalg.norm(echoes, axis=1).mean(0).clip(1e-30)
    return bool(is_one_body and coherences.max() < _SCATTERED)


def pulse_phases(centres: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the pulses' phase (readout,), its first step and the growth of its steps, all in radians.

    `centres` (readout,) is the centre of k-space. The phase is the a + b n + c n^2 that fits, which leaves what eddy
    currents and the heart do to later steps. Where none does, as after a lost readout, it is each centre's own.
    """
    own, n = np.angle(centres), np.arange(len(centres))
    if len(centres) < 8:
        return own, np.nan, np.nan
    growth = np.angle(np.exp(1j * np.diff(own, 2)).mean())
    steps = np.exp(1j * (np.diff(own) - growth * n[:-1])).mean()
    rough = np.angle(steps) * n + growth * n * (n - 1) / 2
    rest = np.unwrap(np.angle(np.exp(1j * (own - rough))))
    fitted = polynomial.polyval(n, polynomial.polyfit(n, rest, 2))
    fits = np.percentile(np.abs(rest - fitted), 98) < _EXPLAINED_RAD
    return rough + fitted if fits else own, float(np.angle(steps)), float(growth)
