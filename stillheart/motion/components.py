"""The few ways in which a scan's projections vary over time."""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from sklearn.utils.extmath import randomized_svd

_SMOOTHING_MM = 10.0  # as far as organs move, so that the projections change about linearly with displacement
_EDDY_HARMONICS = 8
_STEADY_SHARE = 0.93  # of a harmonic's power; a pulse at its very rate had 0.83 in a short scan
_LEAST_PATTERN = 0.03  # of the strongest; fainter ones are the breath's and the heart's own
_COMPONENTS = 24


@dataclass
class Components:
    """Principal components on an even time grid."""

    times_s: np.ndarray
    scores: np.ndarray
    """(time, component), by falling variance."""
    shift_mm: np.ndarray
    """(component,): the shift towards the head that best explains one unit of each score."""

    @property
    def rate_hz(self) -> float:
        """How many scores there are in a second."""
        return float(1 / (self.times_s[1] - self.times_s[0]))

    def band(self, values: np.ndarray, low_hz: float | None, high_hz: float | None) -> np.ndarray:
        """Zero-phase Butterworth filtering along time; None leaves that side open."""
        for cutoff, kind, order in ((low_hz, "highpass", 2), (high_hz, "lowpass", 4)):
            if cutoff is not None and cutoff < 0.48 * self.rate_hz:
                sections = signal.butter(order, cutoff, kind, fs=self.rate_hz, output="sos")
                values = signal.sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, 60))
        return values


def projection_components(
    projections: np.ndarray, times_s: np.ndarray, step_mm: float, previous_azimuth: np.ndarray | None = None
) -> Components:
    """PCA of smoothed projections (shot, coil, position) that lie `step_mm` apart, positive towards the head.

    Eddy currents make a projection depend on the spoke before it. Whatever harmonics of `previous_azimuth`
    (shot,) explain is removed first. Di Sopra et al., Magn Reson Med 2019;82:2118.
    """
    positions_mm = np.arange(projections.shape[2]) * step_mm
    centres_mm = positions_mm[:: max(int(_SMOOTHING_MM / abs(step_mm)), 1)]
    distance = (positions_mm[:, None] - centres_mm) / _SMOOTHING_MM
    bell = np.exp(-0.5 * distance**2)
    bell /= bell.sum(0)
    smooth = (projections.reshape(-1, len(bell)) @ bell.astype(np.float32)).reshape(*projections.shape[:2], -1)
    slope = np.gradient(smooth.mean(0), centres_mm, axis=1).ravel()
    vectors = smooth.reshape(len(smooth), -1)
    # Contrast agents wash out over minutes; that changes the gain, not the position.
    total = vectors.sum(1, dtype=float)
    vectors = (
        vectors / (np.polynomial.Polynomial.fit(times_s, total, 3)(times_s) / total.mean()).astype(np.float32)[:, None]
    )
    vectors -= vectors.mean(0)
    if previous_azimuth is not None:
        vectors = _without_eddy_currents(vectors, previous_azimuth)
    even, scores, patterns = principal_components(vectors, times_s)
    return Components(even, scores, -(patterns @ slope) / max(float(slope @ slope), np.finfo(float).tiny))


def _without_eddy_currents(vectors: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """With the golden angle the fifth harmonic turns about 86 times a minute, and could take such a pulse with it.

    So a higher one is taken out whole only if it acts alike in each quarter of the scan, which no heart does. Otherwise
    it goes only from the patterns that the others have, such as a gain and a shift.
    """
    waves = np.exp(1j * np.outer(azimuth, np.arange(1, _EDDY_HARMONICS + 1))).astype(np.complex64)
    steps = np.diff(vectors, axis=0, prepend=vectors[:1])  # which keeps the breath from leaking into them
    found = np.array([waves[shots].T @ steps[shots] for shots in np.array_split(np.arange(len(steps)), 4)])
    is_steady = np.square(np.abs(found.mean(0))).sum(1) > _STEADY_SHARE * np.square(np.abs(found)).mean(0).sum(1)
    steady = waves[:, is_steady | (np.arange(_EDDY_HARMONICS) < 2)]
    rest = unexplained(vectors, np.hstack([steady.real, steady.imag]))
    _, strengths, patterns = randomized_svd(vectors - rest, min(4, *vectors.shape), random_state=0)
    patterns = patterns[strengths > _LEAST_PATTERN * strengths[0]]
    along = rest @ patterns.T
    return np.asarray(rest - (along - unexplained(along, harmonics(azimuth, _EDDY_HARMONICS))) @ patterns)


def principal_components(vectors: np.ndarray, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of centred `vectors` (time, n): even times, the scores (time, component) at them, and the patterns."""
    left, strengths, patterns = randomized_svd(vectors, min(_COMPONENTS, *vectors.shape), random_state=0)
    step_s = float(np.mean(np.sort(np.diff(times_s))[: max(len(times_s) * 9 // 10, 1)]))
    even = np.linspace(times_s[0], times_s[-1], round((times_s[-1] - times_s[0]) / np.median(np.diff(times_s))) + 1)
    if np.diff(times_s).max() < 1.5 * step_s:  # no gaps: keep the shots as they are
        even = np.linspace(times_s[0], times_s[-1], len(times_s))
    return even, np.stack([np.interp(even, times_s, score) for score in (left * strengths).T], 1), patterns


def harmonics(angle: np.ndarray, count: int) -> np.ndarray:
    """(time, 2 count): cosines and sines of the first multiples of an angle."""
    multiples = np.outer(angle, np.arange(1, count + 1))
    return np.hstack([np.cos(multiples), np.sin(multiples)])


def unexplained(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """The residual of `values` (time, ...) after a least-squares fit of a constant and `regressors` (time, n)."""
    basis, strengths, _ = np.linalg.svd(np.column_stack([np.ones(len(values)), regressors]), full_matrices=False)
    basis = basis[:, strengths > 1e-6 * strengths[0]].astype(values.dtype)
    return values - basis @ (basis.T @ values)
