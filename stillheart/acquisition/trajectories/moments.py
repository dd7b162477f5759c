"""How well a guess at the directions of 3D spokes explains their data.

The m-th moment of an object's projection along n is a homogeneous polynomial of degree m in n (Helgason, The Radon
Transform, 1980; Ludwig, Commun Pure Appl Math 1966;19:49). That holds for any object and any coil, and fails for
directions that are bent or twisted, even smoothly, where neighbouring spokes would still agree.
"""

import copy

import numpy as np
from numpy.polynomial import legendre

DEGREE = 4  # higher moments weigh the ends of the projections, and in a wide body they favour a bent pattern
_LEAST_GAIN = 0.3  # dividing by less would let noise decide
_SETTLED_SAMPLES = 0.01
_ROUNDS = ((1, 6), (DEGREE, 3))  # of the search for delays: the highest moment, and Gauss-Newton steps


class Moments:
    def __init__(self, data: np.ndarray, positions: np.ndarray) -> None:
        """data: (spoke, sample, coil) around the echo; positions: (sample,) from it, in samples."""
        reach = min(-positions[0], positions[-1])
        count = 2 * int(reach) + 2
        self._places = (np.arange(count) + 0.5) / count - 0.5
        # A smooth window blurs the projections, which mixes into each moment only those of lower degree.
        window = np.exp(-((2.8 * positions / reach) ** 2)) * np.gradient(positions)
        transform = np.exp(2j * np.pi * np.outer(positions, self._places)) * window[:, None]
        self._projections = data.transpose(0, 2, 1) @ transform.astype(np.complex64)
        power = np.square(np.abs(self._projections)).mean((0, 1), dtype=float)
        weight = np.sqrt((power + power[::-1]) / (2 * power.max()) + 1e-3)[:, None]
        # Polynomials that are orthogonal where the body is, so that each moment tells something new.
        self._polynomials = np.linalg.qr(legendre.legvander(2 * self._places, DEGREE) * weight)[0] / weight
        self._course: np.ndarray | None = None
        self._is_shifted = False

    def changing(self, course: np.ndarray) -> "Moments":
        """With a gain for each spoke, and a second object of strength `course` (spoke,), complex."""
        changing = copy.copy(self)
        changing._course = course
        return changing

    def off_resonance(self) -> "Moments":
        """With tissue that is shifted along every readout, which adds the degree below to each moment."""
        shifted = copy.copy(self)
        shifted._is_shifted = True
        return shifted

    def centres(self, directions: np.ndarray, delays_samples: np.ndarray) -> np.ndarray:
        """(spoke, coil): the middle of k-space, which is the same in every direction."""
        return self._level(directions, delays_samples).sum(-1)

    def misfit(self, directions: np.ndarray, delays_samples: np.ndarray, degree: int = DEGREE) -> float:
        """The mean over moments of the log of the variance that no polynomial in `directions` (spoke, 3) explains."""
        projections = (self._undelayed if self._course is None else self._level)(directions, delays_samples)
        moments = np.tensordot(projections, self._polynomials[:, : degree + 1].astype(np.complex64), 1)
        spans = _spans(directions, degree, self._course, self._is_shifted)
        residuals = (span.unexplained(moments[..., m]) for m, span in enumerate(spans))
        return float(np.mean([-2 * np.log(np.diag(_whitening(residual))).mean() for residual in residuals]))

    def delays(self, directions: np.ndarray) -> np.ndarray:
        """The gradient delays (3,), in samples, that leave the least `misfit`."""
        spans, delays = _spans(directions, DEGREE), np.zeros(3)
        slopes = -2j * np.pi * self._places[:, None] * self._polynomials
        both = np.stack([self._polynomials, slopes], -1).astype(np.complex64)

        def step(degree: int) -> np.ndarray:
            moments = np.tensordot(self._undelayed(directions, delays), both[:, : degree + 1], 1)
            products = np.zeros((4, 4))
            for m, span in enumerate(spans[: degree + 1]):
                columns = [moments[..., m, 0], *(moments[..., m, 1] * directions[:, [axis]] ** 2 for axis in range(3))]
                rests = span.unexplained(np.hstack(columns)).reshape(len(directions), 4, -1)
                rests = (rests @ _whitening(rests[:, 0]).T).swapaxes(0, 1).reshape(4, -1)
                products += rests @ rests.T
            return np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=None)[0].clip(-0.7, 0.7)

        for degree, most_steps in _ROUNDS:
            for _ in range(most_steps):
                delays -= (last := step(degree))
                if np.abs(last).max() < _SETTLED_SAMPLES:
                    break
        return delays

    def _level(self, directions: np.ndarray, delays_samples: np.ndarray) -> np.ndarray:
        """The projections over each spoke's own gain. Eddy currents turn its phase with the direction."""
        projections = self._undelayed(directions, delays_samples)
        centres = projections.sum(-1)
        gains = centres @ np.linalg.eigh(centres.conj().T @ centres)[1][:, -1]
        sizes = (np.abs(gains) / (np.abs(gains).mean() or 1)).clip(_LEAST_GAIN)
        return projections * (np.exp(-1j * np.angle(gains)) / sizes).astype(np.complex64)[:, None, None]

    def _undelayed(self, directions: np.ndarray, delays_samples: np.ndarray) -> np.ndarray:
        angles = np.outer(directions**2 @ delays_samples, -2 * np.pi * self._places).astype(np.float32)
        ramps = np.empty(angles.shape, np.complex64)
        ramps.real, ramps.imag = np.cos(angles), np.sin(angles)  # quicker than a complex exponential
        return self._projections * ramps[:, None]


class _Span:
    """Of some `functions` (n, spoke), which need not be independent."""

    def __init__(self, functions: np.ndarray) -> None:
        self._functions, self._conjugates = functions, functions.conj()
        powers, vectors = np.linalg.eigh(self._conjugates @ functions.T)
        kept = powers > 1e-11 * powers[-1]
        self._root = vectors[:, kept] / np.sqrt(powers[kept])

    def unexplained(self, values: np.ndarray) -> np.ndarray:
        """What a least-squares fit leaves of complex `values` (spoke, m), as floats (spoke, 2 m)."""
        own = np.ascontiguousarray(values, complex).view(self._functions.dtype)
        shares = self._root @ (self._root.conj().T @ (self._conjugates @ own))
        return np.asarray(own - self._functions.T @ shares).view(float)


def _spans(directions: np.ndarray, degree: int, course: np.ndarray | None = None, shifted: bool = False) -> list[_Span]:
    """Of each degree's homogeneous polynomials; also times `course`, and if `shifted` with the degree below."""
    x, y, z = np.ascontiguousarray(directions.T)
    spans, below, own = [], np.empty((0, len(x))), np.ones((1, len(x)))
    for m in range(degree + 1):
        spans.append(_Span(np.vstack([own, *([] if course is None else [own * course]), *[below] * shifted])))
        below, own = own, np.vstack([own * x, own[-m - 1 :] * y, own[-1:] * z])
    return spans


def _whitening(residual: np.ndarray) -> np.ndarray:
    """Motion disturbs few combinations of coils, and whitening leaves the others their say."""
    covariance = residual.T @ residual
    floor = 1e-6 * np.trace(covariance) + 1e-30
    return np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(len(covariance))))
