"""Gradient delays of spokes that lie in planes: a 2D scan, or a stack of stars."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from stillheart.encoding.trajectory import Curves, Spokes, Trajectory, as_spokes
from stillheart.kernels.rows import Rows

LEAST_SPOKES = 24
_MOST_SPOKES = 256
_FITTED_SAMPLES, _DEGREE = 5, 8
_TERMS = np.argwhere(np.add.outer(*[np.arange(_DEGREE + 1)] * 2) <= _DEGREE)
_SHAPES = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])  # an oblique slice mixes the gradients
_NEARLY_ALIKE_SAMPLES = 0.5  # beyond it spokes miss the centre so far that their density is no ramp
_MOST_MISFIT = 0.03  # of the signal's energy. Beyond it the spokes do not agree, whatever the delays


def central_spokes(trajectory: Trajectory, usable: np.ndarray) -> tuple[np.ndarray, Spokes] | None:
    """Some readouts of the plane kz = 0, and their spokes. None unless they are whole spokes in many directions."""
    first_kz = np.abs(trajectory.cropped(slice(1))[:][:, 0, 2])
    chosen = np.flatnonzero(usable & (first_kz <= first_kz.min() + 1e-6))
    k = trajectory[chosen[:: len(chosen) // _MOST_SPOKES + 1]] if len(chosen) else np.zeros((0, 2, 3))
    if len(k) < LEAST_SPOKES or np.ptp(k[..., 2]) > 1e-5:
        return None
    k[..., 2], along = 0, k[0, -1] - k[0, 0]
    radii = (k[0] @ along / max(float(np.linalg.norm(along)), 1e-12)).astype(float)
    if not (radii[0] < -0.1 * radii[-1] < 0) or (directions := as_spokes(k, radii, np.diff(radii).max())) is None:
        return None
    return chosen[:: len(chosen) // _MOST_SPOKES + 1], Spokes(directions.astype(float), radii)


def estimate_planar_delays(data: np.ndarray, spokes: Spokes) -> np.ndarray | None:
    """The symmetric D (2, 2), in samples, that minimises sum |s - P(t n - D n)|^2 over D and a polynomial P.

    data: (readout, sample, coil); n is a spoke's direction, and t counts samples from its nominal centre. None if the
    spokes do not agree with any D. After RING: Rosenzweig et al., Magn Reson Med 2019;81:1898.
    """
    positions, units = spokes.radii / np.diff(spokes.radii).mean(), spokes.directions[:, :2]
    units, near = units / np.linalg.norm(units, axis=1, keepdims=True), np.abs(positions) <= 6.5
    power = np.square(np.abs(data[:, near]) / (np.abs(data).max() or 1)).sum(2) ** 2
    echoes = power @ positions[near] / power.sum(1).clip(1e-30)
    # Phase in the image moves the echoes too, but oppositely on opposed spokes.
    design = np.c_[np.einsum("na,sab,nb->ns", units, _SHAPES, units), units]
    guesses, echo = [np.linalg.lstsq(design[:, :n], echoes, rcond=1e-2)[0][:3] for n in (3, 5)], float(echoes.mean())
    fitted = np.sort(np.argsort(np.abs(positions - echo))[:_FITTED_SAMPLES])
    values = data[:, fitted].reshape(-1, data.shape[2]).astype(np.complex128).view(float)
    along = np.repeat(units, len(fitted), 0)
    nominal, moves = along * np.tile(positions[fitted], len(data))[:, None], along @ _SHAPES

    def misfits(delays: np.ndarray) -> np.ndarray:
        k = nominal - np.tensordot(delays, moves, 1)
        x, y = (legendre.legvander(part / np.abs(k).max(), _DEGREE) for part in k.T)
        basis = np.linalg.qr(x[:, _TERMS[:, 0]] * y[:, _TERMS[:, 1]])[0]
        return (values - basis @ (basis.T @ values)).ravel() / (np.linalg.norm(values) or 1)

    guesses += [np.array([echo + x, echo + y, 0]) for x, y in itertools.product((-1, -0.5, 0, 0.5, 1), repeat=2)]
    delays = min(guesses, key=lambda guess: np.square(misfits(guess)).sum())
    for _ in range(6):
        rest = misfits(delays)
        slopes = np.stack([(misfits(delays + 1e-3 * step) - rest) / 1e-3 for step in np.eye(3)], 1)
        delays = delays - np.linalg.lstsq(slopes, rest, rcond=1e-4)[0].clip(-0.5, 0.5)
    after, before = (np.square(misfits(trial)).sum() for trial in (delays, 0 * delays))
    if after > _MOST_MISFIT:
        return None
    return np.tensordot(delays, _SHAPES, 1) * (after < 0.9 * before)


def delayed_in_planes(trajectory: Trajectory, delays_samples: np.ndarray) -> Trajectory:
    """k - D dk, with dk the step from one sample to the next."""
    matrix = np.pad(delays_samples, (0, 1))
    if isinstance(trajectory, Spokes) and np.ptp(np.linalg.eigvalsh(delays_samples)) < _NEARLY_ALIKE_SAMPLES:
        step, common = float(np.diff(trajectory.radii).mean()), np.trace(matrix) / 2
        offsets = -step * trajectory.directions @ (matrix - common * np.diag([1, 1, 0]))
        return replace(trajectory, radii=trajectory.radii - step * common, offsets=offsets)
    blocks = (trajectory[start : start + 4096] for start in range(0, trajectory.shape[0], 4096))
    return Curves(Rows([k - np.gradient(k, axis=1) @ matrix.astype(np.float32) for k in blocks]))
