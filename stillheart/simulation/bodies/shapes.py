"""Solids with known Fourier transforms, so that simulated data owe nothing to a voxel grid."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from stillheart.compute import inlined, kernel, over_range

_F = np.float32
_SMALL_MM = 12  # below this size a solid sees one coil sensitivity


class Solid(IntEnum):
    ELLIPSOID = 0
    CYLINDER = 1
    """Along its third axis."""
    CLOUD = 2
    """With no edge: its transform is (1 + u^2 / 40)^-4, where an ellipsoid's begins 1 - u^2 / 10."""


@dataclass
class Shapes:
    """Intensities add where shapes overlap."""

    solids: np.ndarray
    """(shape,) of `Solid`."""
    intensities: np.ndarray
    """(shape,)."""
    centres_mm: np.ndarray
    """(readout, shape, 3)."""
    semi_axes_mm: np.ndarray
    """(readout, shape, axis, 3): three vectors at right angles."""


def fourier_transform(shapes: Shapes, k_per_mm: np.ndarray, waves_per_mm: np.ndarray) -> np.ndarray:
    """s_h(k) = integral rho(r) exp(2 pi i f_h.r) exp(-2 pi i k.r) dr, in intensity x mm^3.

    k_per_mm: (readout, sample, 3); the waves f: (wave, 3); result: (readout, wave, sample), complex64.
    Koay et al., Magn Reson Med 2007;58:430; Guerquin-Kern et al., IEEE Trans Med Imaging 2012;31:626.
    """
    unit_volume = np.where(shapes.solids == Solid.CYLINDER, 2 * np.pi, 4 / 3 * np.pi)
    lengths = np.linalg.norm(shapes.semi_axes_mm, axis=-1)
    masses = shapes.intensities * unit_volume * lengths.prod(-1)
    arrays = (k_per_mm.transpose(0, 2, 1), waves_per_mm, masses, shapes.centres_mm, shapes.semi_axes_mm)
    result = np.empty((len(k_per_mm), len(waves_per_mm), k_per_mm.shape[1]), np.complex64)
    small = lengths[0].max(-1) < _SMALL_MM
    contiguous = (np.ascontiguousarray(array, _F) for array in arrays)
    over_range(_transform, len(result), shapes.solids.astype(np.int64), small, *contiguous, result, least=16)
    return result


@inlined
def _sin_cos(turns: float) -> Any:
    """Of 2 pi turns, by series of the half angle: unlike calls to the C library, these vectorise."""
    x = _F(np.pi) * (turns - np.floor(turns + _F(0.5)))
    q = x * x
    sin = x * (
        _F(1) - q * (_F(1 / 6) - q * (_F(1 / 120) - q * (_F(1 / 5040) - q * (_F(1 / 362880) - q * _F(2.45e-8)))))
    )
    cos = _F(1) - q * (_F(1 / 2) - q * (_F(1 / 24) - q * (_F(1 / 720) - q * (_F(1 / 40320) - q * _F(2.705e-7)))))
    return _F(2) * sin * cos, _F(1) - _F(2) * sin * sin


@inlined
def _ball(turns: float) -> Any:
    """3 (sin u - u cos u) / u^3 for u = 2 pi turns."""
    u = _F(2 * np.pi) * turns
    sin, cos = _sin_cos(turns)
    series = _F(1) - u * u * (_F(1 / 10) - u * u * (_F(1 / 280) - u * u * _F(1 / 15120)))
    return series if u < _F(0.7) else _F(3) * (sin - u * cos) / (u * u * u)


@inlined
def _disc(turns: float) -> Any:
    """2 J1(u) / u for u = 2 pi turns: its power series, and beyond 4 Hankel's expansion."""
    u = _F(2 * np.pi) * turns
    q = u * u
    tail = _F(1) - q * _F(1 / 120) * (_F(1) - q * _F(1 / 168) * (_F(1) - q * _F(1 / 224) * (_F(1) - q * _F(1 / 288))))
    series = _F(1) - q * _F(1 / 8) * (
        _F(1) - q * _F(1 / 24) * (_F(1) - q * _F(1 / 48) * (_F(1) - q * _F(1 / 80) * tail))
    )
    sin, cos = _sin_cos(turns - _F(3 / 8))
    v = _F(1) / u
    far = cos * (_F(1) + _F(15 / 128) * v * v) - sin * v * (_F(3 / 8) - _F(105 / 1024) * v * v)
    return series if u < _F(4) else _F(np.sqrt(8 / np.pi)) * v * np.sqrt(v) * far


@inlined
def _sinc(turns: float) -> Any:
    return _F(1) if abs(turns) < _F(1e-4) else _sin_cos(turns)[0] / (_F(2 * np.pi) * turns)


@kernel("(i8, f4[::1], f4[::1], f4[::1], f4, f4, f4, f4[::1])")
def _profile(solid: int, p: Any, q: Any, r: Any, p0: float, q0: float, r0: float, profile: Any) -> None:
    """A unit solid's transform, 1 at the origin, at (p, q, r) - (p0, q0, r0)."""
    if solid == 0:
        for j in range(len(p)):
            a, b, c = p[j] - p0, q[j] - q0, r[j] - r0
            profile[j] = _ball(np.sqrt(a * a + b * b + c * c))
    elif solid == 1:
        for j in range(len(p)):
            a, b = p[j] - p0, q[j] - q0
            profile[j] = _disc(np.sqrt(a * a + b * b)) * _sinc(r[j] - r0)
    else:
        for j in range(len(p)):
            a, b, c = p[j] - p0, q[j] - q0, r[j] - r0
            root = _F(1) + _F(np.pi**2 / 10) * (a * a + b * b + c * c)
            profile[j] = _F(1) / (root * root * root * root)


@kernel(
    "(i8, i8, i8[::1], b1[::1], f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, :, :, ::1], c8[:, :, ::1])"
)
def _transform(
    start: int, stop: int, solids: Any, small: Any, k: Any, waves: Any, masses: Any, centres: Any, axes: Any, out: Any
) -> None:
    count = k.shape[2]
    own, sin, cos, profile = np.empty((3, count), _F), np.empty(count, _F), np.empty(count, _F), np.empty(count, _F)
    offset = np.empty(3, _F)
    for n in range(start, stop):
        kx, ky, kz = k[n, 0], k[n, 1], k[n, 2]
        real, imaginary = np.zeros((len(waves), count), _F), np.zeros((len(waves), count), _F)
        for s in range(len(solids)):
            for a in range(3):
                x, y, z, along = axes[n, s, a, 0], axes[n, s, a, 1], axes[n, s, a, 2], own[a]
                for j in range(count):
                    along[j] = kx[j] * x + ky[j] * y + kz[j] * z
            x, y, z = centres[n, s, 0], centres[n, s, 1], centres[n, s, 2]
            for j in range(count):
                sin[j], cos[j] = _sin_cos(-(kx[j] * x + ky[j] * y + kz[j] * z))
            for h in range(len(waves)):
                fx, fy, fz = waves[h, 0], waves[h, 1], waves[h, 2]
                for a in range(3):
                    offset[a] = 0 if small[s] else fx * axes[n, s, a, 0] + fy * axes[n, s, a, 1] + fz * axes[n, s, a, 2]
                if h == 0 or not small[s]:
                    _profile(solids[s], own[0], own[1], own[2], offset[0], offset[1], offset[2], profile)
                wave_sin, wave_cos = _sin_cos(fx * x + fy * y + fz * z)
                wave_sin, wave_cos, re, im = wave_sin * masses[n, s], wave_cos * masses[n, s], real[h], imaginary[h]
                for j in range(count):
                    re[j] += profile[j] * (cos[j] * wave_cos - sin[j] * wave_sin)
                    im[j] += profile[j] * (cos[j] * wave_sin + sin[j] * wave_cos)
        for h in range(len(waves)):
            for j in range(count):
                out[n, h, j] = complex(real[h, j], imaginary[h, j])
