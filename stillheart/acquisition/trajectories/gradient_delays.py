"""Gradient delays of a 3D radial scan, from the scan itself."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from stillheart.encoding.trajectory import Spokes

CENTRAL_SAMPLES = 6  # on each side of the nominal echo
_FITTED_SAMPLES, _DEGREE = 5, 7
_TERMS = np.array([powers for powers in itertools.product(range(_DEGREE + 1), repeat=3) if sum(powers) <= _DEGREE])


def delayed(spokes: Spokes, delays_samples: np.ndarray) -> Spokes:
    """Where the spokes really lie: k = r n - (dr) D n, with D the delays along x, y, z and dr the sample spacing."""
    step = float(np.diff(spokes.radii).mean())
    common = float(np.mean(spokes.directions**2 @ delays_samples / (spokes.directions**2).sum(1)))
    return replace(
        spokes, radii=spokes.radii - step * common, offsets=-step * spokes.directions * (delays_samples - common)
    )


def estimate_delays(data: np.ndarray, directions: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The delays D (3,), in samples, for which all spokes agree on the middle of k-space.

    data: (readout, sample, coil) around the echo; directions n: (readout, 3), unit; positions t: (sample,) in samples
    from the nominal centre. So near the centre each coil's k-space is a polynomial P, and Gauss-Newton steps
    minimise sum |s exp(-i a.n) - P(t n - D n)|^2 over D, P and the eddy currents' phase a.
    The idea is RING's: Rosenzweig et al., Magn Reson Med 2019;81:1898.
    """
    data = data / np.abs(data).max()
    # Phase in the image moves the echo too, but equally and oppositely on the opposed spokes that the equator has.
    level = np.argsort(np.abs(directions[:, 2]))[: len(data) // 8 + 1]
    power = (np.abs(data[level]) ** 2).sum(2) ** 2
    echoes = power @ positions / power.sum(1)
    x, y = directions[level, :2].T
    in_plane = np.linalg.lstsq(np.stack([x * x, y * y, x, y], 1), echoes, rcond=None)[0][:2]
    nearest = np.sort(np.argsort(np.abs(positions - in_plane.mean()))[:_FITTED_SAMPLES])
    signal = data[:, nearest].reshape(-1, data.shape[2]).astype(np.complex128)
    along = np.repeat(directions, len(nearest), 0)
    nominal = along * np.tile(positions[nearest], len(data))[:, None]

    def step_from(both: np.ndarray) -> tuple[float, np.ndarray]:
        k, turned = nominal - along * both[:3], signal * np.exp(-1j * along @ both[3:])[:, None]
        values = turned.view(float)
        reach = np.abs(k).max()
        basis = _polynomials(k / reach)
        inverse = np.linalg.inv(basis.T @ basis + 1e-10 * len(basis) * np.eye(len(_TERMS)))
        coefficients = inverse @ (basis.T @ values)
        slopes = [-along[:, [axis]] * (_polynomials(k / reach, axis) @ coefficients) / reach for axis in range(3)]
        slopes += [along[:, [axis]] * (1j * turned).view(float) for axis in range(3)]
        jacobian = np.stack([(slope - basis @ (inverse @ (basis.T @ slope))).ravel() for slope in slopes], 1)
        residual = (values - basis @ coefficients).ravel()
        return float(residual @ residual), both + np.linalg.lstsq(jacobian, residual, rcond=None)[0].clip(-0.5, 0.5)

    # No spokes are opposed along z, and the fit has more than one minimum there.
    offsets = (0, -0.4, 0.4, -0.8, 0.8, -1.2, 1.2)
    trials = [step_from(np.r_[in_plane, in_plane.mean() + offset, 0, 0, 0]) for offset in offsets]
    both = min(trials, key=lambda trial: trial[0])[1]
    for _ in range(3):
        both = step_from(both)[1]
    return both[:3]


def _polynomials(points: np.ndarray, derivative_axis: int | None = None) -> np.ndarray:
    """(point, term): products of Legendre polynomials, or their derivative along one axis."""
    factors = []
    for axis in range(3):
        table = legendre.legvander(points[:, axis], _DEGREE)
        if axis == derivative_axis:
            table = table[:, :-1] @ legendre.legder(np.eye(_DEGREE + 1))
        factors.append(table[:, _TERMS[:, axis]])
    return factors[0] * factors[1] * factors[2]
