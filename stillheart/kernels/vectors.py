"""Sums and products over whole complex arrays."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from stillheart.compute import in_pieces, inlined, kernel, over_range


def norm(image: np.ndarray) -> float:
    return float(np.sqrt(inner(image, image)))


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Re <a, b> of complex64 arrays, summed row by row and then in double precision."""
    rows_a, rows_b = (np.ascontiguousarray(x).view(np.float32).reshape(-1, 2 * x.shape[-1]) for x in (a, b))
    return float(np.vecdot(rows_a, rows_b).sum(dtype=float))


def added(totals: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> Any:
    """Each term added to its total, in place if that can be written."""
    totals = [np.require(total, requirements="W") for total in totals]
    for total, term in zip(totals, terms, strict=True):
        in_pieces(operator.iadd, total, term)
    return totals


def phase_ramps(
    k: np.ndarray, shift_voxels: np.ndarray, weights: np.ndarray | None = None, gains: np.ndarray | None = None
) -> np.ndarray:
    """w g exp(+2 pi i k.d), which undoes a shift d.

    k: (readout, sample, 3); d: (readout, 3); real `weights` w: (readout, sample); complex `gains` g: (readout,).
    """
    ramps, weights = np.empty(k.shape[:2], np.complex64), np.ones((1, 1)) if weights is None else weights
    weights = weights if np.shape(weights) == ramps.shape else np.broadcast_to(weights, ramps.shape)
    arrays = (np.require(array, np.float32, ("C", "W")) for array in (k, shift_voxels, weights))
    own = np.array(np.ones(len(k)) if gains is None else gains, np.complex64)
    over_range(_ramps, len(k), *arrays, own, ramps, least=64)
    return ramps


@inlined
def _phasor(turns: Any) -> Any:
    """cos and sin of 2 pi `turns`, from Taylor's series at half the angle. Unlike the library's, these vectorise."""
    half = np.float32(np.pi) * (turns - np.floor(turns + np.float32(0.5)))
    cosine = sine = np.float32(1)
    for order in (12, 10, 8, 6, 4, 2):
        cosine = np.float32(1) - cosine * half * half * np.float32(1 / (order * (order - 1)))
        sine = np.float32(1) - sine * half * half * np.float32(1 / (order * (order + 1)))
    sine *= half
    return cosine * cosine - sine * sine, np.float32(2) * sine * cosine


@kernel("(i8, i8, f4[:, :, ::1], f4[:, ::1], f4[:, ::1], c8[::1], c8[:, ::1])")
def _ramps(start: int, stop: int, k: Any, shifts: Any, weights: Any, gains: Any, ramps: Any) -> None:
    for n in range(start, stop):
        (x, y, z), gain, own, out = shifts[n], gains[n], k[n].reshape(-1), ramps[n].view(np.float32)
        for j in range(k.shape[1]):
            cosine, sine = _phasor(own[3 * j] * x + own[3 * j + 1] * y + own[3 * j + 2] * z)
            out[2 * j] = weights[n, j] * (cosine * gain.real - sine * gain.imag)
            out[2 * j + 1] = weights[n, j] * (cosine * gain.imag + sine * gain.real)
