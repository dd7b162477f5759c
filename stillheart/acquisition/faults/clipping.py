"""A receiver whose gain is too high cuts off the real and imaginary parts of each echo's top."""

import numpy as np

_REACH = 10  # samples on each side of the echo
_LEAST_VALUES = 5  # without noise, a still object has the same peak in every readout
_JUST_BELOW = 0.98
_LEAST_WHOLE = 200  # rows, to learn from
_MOST_PATTERNS = 64


def restore_clipped(data: np.ndarray, echo: int) -> float:
    """Estimate in place what was cut off `data` (readout, coil, sample). Returns the share of readouts that had any.

    An oversampled readout is band-limited, so its top follows from its flanks. The linear predictor is learnt from the
    coils and readouts that stayed below the limit, and so suits the body's width and the noise.
    """
    top = data[..., max(echo - _REACH, 0) : echo + _REACH + 1]
    parts = np.stack([top.real, top.imag])
    limit = (sizes := np.abs(parts)).max()
    is_cut = sizes >= limit * (1 - 1e-6)
    if is_cut.all() or len(np.unique(np.round(top[is_cut.any(0)] / limit, 4))) < _LEAST_VALUES:
        return 0.0
    # Rounded data repeat their greatest value too, but the next one down is then more common still.
    if 2 * is_cut.sum() < np.sum(sizes[~is_cut] >= min(_JUST_BELOW * limit, sizes[~is_cut].max())):
        return 0.0
    rows, cuts = parts.reshape(-1, top.shape[2]), is_cut.reshape(-1, top.shape[2])
    whole = rows[~cuts.any(1)].astype(float)
    patterns, pattern_of, counts = np.unique(cuts, axis=0, return_inverse=True, return_counts=True)
    covariance = whole.T @ whole
    for n in np.argsort(-counts)[: _MOST_PATTERNS * (len(whole) >= _LEAST_WHOLE)]:
        cut, own = patterns[n], np.flatnonzero(pattern_of.ravel() == n)
        predictor = np.linalg.lstsq(covariance[np.ix_(~cut, ~cut)], covariance[np.ix_(~cut, cut)], rcond=1e-9)[0]
        signs = np.sign(rows[np.ix_(own, cut)])
        rows[np.ix_(own, cut)] = signs * np.maximum(signs * (rows[np.ix_(own, ~cut)] @ predictor), limit)
    top.real, top.imag = rows.reshape(parts.shape)
    return float(is_cut.any((0, 2, 3)).mean())
