"""Beat and breath from the centre of k-space, for spokes of which none repeats.

Every spoke crosses it, in every coil. Larson et al., Magn Reson Med 2004;51:93.
"""

import numpy as np
from sklearn.preprocessing import PolynomialFeatures

from stillheart.motion.components import Components, principal_components, unexplained

_DEGREE = 3  # in the direction; gradient delays and eddy currents change the centre by lower ones


def mean_centres(centres: np.ndarray, directions: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Return the mean (group, coil, 2) of `centres` (readout, coil), in phase with each coil's usual value and across.

    First goes what a polynomial in the spokes' `directions` (readout, 3), and their predecessors', explains.
    """
    usual = centres.mean(0)
    values = np.ascontiguousarray(centres * np.exp(-1j * np.angle(usual)), np.complex64).view(np.float32)
    angles = np.c_[PolynomialFeatures(_DEGREE).fit_transform(directions), np.roll(directions, 1, 0)]
    changes, counts = unexplained(values, angles), np.bincount(group, minlength=groups).clip(1)
    means = np.stack([np.bincount(group, column, groups) / counts for column in changes.T], 1) + values.mean(0)
    return means.reshape(groups, -1, 2).astype(np.float32)


def centre_components(centres: np.ndarray, times_s: np.ndarray) -> Components:
    """Return the principal components of `mean_centres` (time, coil, 2). They cannot tell up from down."""
    vectors = centres.reshape(len(centres), -1)
    level = np.polynomial.Polynomial.fit(times_s, centres[..., 0].sum(1), 3)(times_s)  # contrast washes out
    vectors = vectors / level[:, None].astype(np.float32)
    times_s, scores, _ = principal_components(vectors - vectors.mean(0), times_s)
    return Components(times_s, scores, np.zeros(scores.shape[1]))
