"""FFTs with the origin at index N // 2, as MRD images have it."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft

from stillheart.compute import threads


def to_image(kspace: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """x(r) = 1/N sum_k s(k) exp(2 pi i k r) along `axes`; any shape."""
    shifted = fft.ifftshift(kspace, axes)
    return np.asarray(fft.fftshift(fft.ifftn(shifted, axes=axes, overwrite_x=True, workers=threads()), axes))


def profile_magnitudes(readouts: np.ndarray) -> np.ndarray:
    """|to_image| along the last axis. The origin of k-space changes only the phase, so it is not moved."""
    return np.asarray(fft.fftshift(np.abs(fft.ifft(readouts)), -1))


def to_kspace(image: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """s(k) = sum_r x(r) exp(-2 pi i k r) along `axes`; any shape."""
    shifted = fft.ifftshift(image, axes)
    return np.asarray(fft.fftshift(fft.fftn(shifted, axes=axes, overwrite_x=True, workers=threads()), axes))


def filtered(image: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """F^-1 g F x, for x (z, y, x) and gains g of that shape in the FFT's own order."""
    spectrum = fft.fftn(image, workers=threads())
    spectrum *= gains
    return np.asarray(fft.ifftn(spectrum, overwrite_x=True, workers=threads()))


def shifted(image: np.ndarray, shift_voxels: np.ndarray) -> np.ndarray:
    """A complex (z, y, x) image moved by `shift_voxels` (x, y, z), by the Fourier shift theorem."""
    z, y, x = (
        np.exp(-2j * np.pi * shift * fft.fftfreq(n)).astype(np.complex64)
        for shift, n in zip(shift_voxels[::-1], image.shape, strict=True)
    )
    return filtered(image, np.multiply.outer(z, np.outer(y, x))).astype(np.complex64, copy=False)


def resize(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Crop or zero-pad the leading axes to `shape`, keeping index N // 2 in the middle."""
    if array.shape[: len(shape)] == tuple(shape):
        return array
    result = np.zeros((*shape, *array.shape[len(shape) :]), array.dtype)
    common = np.minimum(shape, array.shape[: len(shape)])
    result[middle(shape, common)] = array[middle(array.shape, common)]
    return result


def middle(shape: Sequence[int], size: Sequence[int] | np.ndarray) -> tuple[slice, ...]:
    """The index of the central block of `size` in the leading axes of an array of `shape`."""
    return tuple(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(shape, size, strict=False))


def frequencies(size: int) -> np.ndarray:
    """The k of each index of a centred FFT, in cycles per voxel."""
    return ((np.arange(size) - size // 2) / size).astype(np.float32)


def relative_radius(shape: tuple[int, ...], reach: Iterable[float]) -> np.ndarray:
    """Return |k / reach| (z, y, x) in the FFT's order, for a `reach` along z, y and x in cycles per voxel."""
    axes = (np.square(fft.fftfreq(n) / k, dtype=np.float32) for n, k in zip(shape, reach, strict=True))
    return np.asarray(np.sqrt(functools.reduce(np.add.outer, axes)))
