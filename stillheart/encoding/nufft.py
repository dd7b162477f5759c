"""The non-uniform FFT of many coils at once.

Libraries transform one coil at a time and so work out every sample's stencil once a coil. Sharing that
work is several times faster at MRI's accuracy: see benchmarks/nufft.py.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import fft

from stillheart.compute import kernel, over_range
from stillheart.encoding._stencil import MOST_COILS
from stillheart.encoding.cell_fft import fast_size, transform_cells
from stillheart.encoding.fourier import middle
from stillheart.encoding.interpolation import NO_FACTORS, WIDTH, Interpolator, kaiser_bessel

OVERSAMPLING = 1.25
_NO_MAPS = np.empty((0, 0, 0, 0), np.complex64)


def lies_on_planes(k: np.ndarray, planes: int) -> bool:
    """Whether every kz is one of an FFT's `planes` frequencies, as in 2D scans and stacks."""
    kz = k.reshape(-1, 3)[:, 2]
    # A sparse look first settles 3D radial scans at once.
    return all(np.abs(part * planes - np.rint(part * planes)).max(initial=0) < 1e-3 for part in (kz[::97], kz))


class Nufft:
    """s_c(k) = f(k) sum_r x_c(r) exp(-2 pi i k.r), and its exact adjoint.

    `k` is (..., 3) in cycles per voxel along x, y, z; r counts voxels from index N // 2 of an image of
    `shape` (z, y, x). Data are (..., coil) and coil images (z, y, x, coil), both complex64. The optional
    complex `factors` f (...) carry weights and phase ramps without a copy of the data. Samples that lie
    on kz planes get an FFT along z and 2D interpolation. The error is about 0.5%.

    Gridding as in Beatty et al., IEEE Trans Med Imaging 2005;24:799.
    """

    def __init__(self, k: np.ndarray, shape: tuple[int, ...]) -> None:
        self.shape, self.sample_shape = tuple(int(n) for n in shape), k.shape[:-1]
        self.planar = self.shape[0] == 1 or lies_on_planes(k, self.shape[0])
        self._layout = _Layout(self.shape, self.planar)
        self._interpolator = self._layout.interpolator(k)

    def forward(
        self,
        image: np.ndarray,
        maps: np.ndarray | None = None,
        factors: np.ndarray = NO_FACTORS,
        add_to: np.ndarray | None = None,
    ) -> np.ndarray:
        """Data of coil images, or of one (z, y, x) image seen through coil `maps` (z, y, x, coil)."""
        coil_images = np.ascontiguousarray(image if maps is None else maps, np.complex64)
        shared = np.ones(self.shape, np.complex64) if maps is None else np.ascontiguousarray(image, np.complex64)
        coils = coil_images.shape[-1]
        data = np.zeros((*self.sample_shape, coils), np.complex64) if add_to is None else add_to
        for group in _coil_groups(coils):
            grid = self._layout.spectrum(coil_images, shared, group)
            part = np.ascontiguousarray(data[..., group])
            self._interpolator.gather(grid, part, factors)
            if coils > MOST_COILS:
                data[..., group] = part
        return data

    def adjoint(self, data: np.ndarray, maps: np.ndarray | None = None, factors: np.ndarray = NO_FACTORS) -> np.ndarray:
        """Coil images of `factors` x `data`, or with `maps` their sum_c conj(S_c) x_c, (z, y, x)."""
        coils = data.shape[-1]
        images = np.zeros((*self.shape, coils if maps is None else 1), np.complex64)
        weights = _NO_MAPS if maps is None else np.ascontiguousarray(maps, np.complex64)
        for group in _coil_groups(coils):
            grid = self._layout.empty_grid(group)
            self._interpolator.spread(np.asarray(data[..., group], np.complex64), grid, factors)
            self._layout.transform_into(images, grid, group, weights)
        return images if maps is None else images[..., 0]


def adjoint_in_parts(
    parts: Callable[[], Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]], shape: tuple[int, ...], coils: int,
    planar: bool,
) -> np.ndarray:  # fmt: skip
    """The sum of `Nufft(k, shape).adjoint(data, factors=factors)` over the (k, data, factors) that `parts` yields.

    It takes little more memory than one oversampled grid. `planar` says that every k lies on a kz plane.
    """
    layout, groups = _Layout(shape, planar), _coil_groups(coils)
    images = None if len(groups) == 1 and not planar else np.empty((*shape, coils), np.complex64)
    for group in groups:
        grid = layout.empty_grid(group)
        for k, data, factors in parts():
            layout.interpolator(k).spread(np.asarray(data[..., group], np.complex64), grid, factors)
        if images is None:
            images = grid.reshape(-1)[: math.prod(shape) * coils].reshape(*shape, coils)
        layout.transform_into(images, grid, group)
    assert images is not None
    return images


def _coil_groups(coils: int) -> list[slice]:
    return [slice(first, min(first + MOST_COILS, coils)) for first in range(0, coils, MOST_COILS)]


class _Layout:
    """An image's place in its oversampled grid (z, y, x, coil), and the transforms between the two."""

    def __init__(self, shape: tuple[int, ...], planar: bool) -> None:
        sizes = [2 * fast_size(max(int(np.ceil(n * OVERSAMPLING / 2)), WIDTH)) for n in shape]
        self._planar, self._grid_shape = planar, (shape[0] if planar else sizes[0], sizes[1], sizes[2])
        self._used = middle(self._grid_shape, shape)
        planes = np.arange(self._grid_shape[0])[self._used[0]]
        roll_off = [_roll_off_correction(n, size) for n, size in zip(shape, sizes, strict=True)]
        if planar:
            planes, roll_off[0] = fft.fftshift(planes), np.ones(shape[0], np.float32)
        self._placement = (planes, self._used[1].start, self._used[2].start, *roll_off)

    def interpolator(self, k: np.ndarray) -> Interpolator:
        return Interpolator(k, self._grid_shape, OVERSAMPLING, self._planar, centred=True)

    def empty_grid(self, coils: slice) -> np.ndarray:
        """Zeros that start on a cache line, so that no cell straddles two."""
        shape = (*self._grid_shape, coils.stop - coils.start)
        size = int(np.prod(shape))
        padded = np.zeros(size + 8, np.complex64)
        skip = -padded.ctypes.data % 64 // 8
        return padded[skip : skip + size].reshape(shape)

    def spectrum(self, coil_images: np.ndarray, shared: np.ndarray, coils: slice) -> np.ndarray:
        grid = self.empty_grid(coils)
        over_range(_embed, len(shared), *self._placement, coils.start, coil_images, shared, grid, least=4)
        for axis in (2, 1, 0):
            transform_cells(grid, self._used, axis, inverse=False)
        return grid

    def transform_into(self, images: np.ndarray, grid: np.ndarray, coils: slice, maps: np.ndarray = _NO_MAPS) -> None:
        """Unless planar, `images` may be the start of `grid`: in order, no voxel lands beyond its own cell."""
        for axis in (0, 1, 2):
            transform_cells(grid, self._used, axis, inverse=True)
        least = len(images) if np.may_share_memory(images, grid) else 4
        over_range(_extract, len(images), *self._placement, coils.start, maps, grid, images, least=least)


@functools.cache
def _roll_off_correction(size: int, grid_size: int) -> np.ndarray:
    offsets = (np.arange(512) + 0.5) / 512 * WIDTH - WIDTH / 2
    waves = np.cos(2 * np.pi * np.outer((np.arange(size) - size // 2) / grid_size, offsets))
    return np.asarray(1 / (waves @ kaiser_bessel(offsets, OVERSAMPLING) * WIDTH / 512), np.float32)


_PLACEMENT = "i8, i8, i8[::1], i8, i8, f4[::1], f4[::1], f4[::1], i8"


@kernel(f"({_PLACEMENT}, c8[:, :, :, ::1], c8[:, :, ::1], c8[:, :, :, ::1])")
def _embed(
    start: int, stop: int, planes: Any, top: int, left: int, gain_z: Any, gain_y: Any, gain_x: Any, first: int,
    coil_images: Any, shared: Any, grid: Any,
) -> None:  # fmt: skip
    for z in range(start, stop):
        for y in range(len(gain_y)):
            source, target = coil_images[z, y], grid[planes[z], top + y, left:]
            for x in range(len(gain_x)):
                value = shared[z, y, x] * (gain_z[z] * gain_y[y] * gain_x[x])
                for coil in range(grid.shape[3]):
                    target[x, coil] = source[x, np.uint64(first + coil)] * value


@kernel(f"({_PLACEMENT}, c8[:, :, :, ::1], c8[:, :, :, ::1], c8[:, :, :, ::1])")
def _extract(
    start: int, stop: int, planes: Any, top: int, left: int, gain_z: Any, gain_y: Any, gain_x: Any, first: int,
    maps: Any, grid: Any, images: Any,
) -> None:  # fmt: skip
    for z in range(start, stop):
        for y in range(len(gain_y)):
            source, target = grid[planes[z], top + y, left:], images[z, y]
            for x in range(len(gain_x)):
                gain = gain_z[z] * gain_y[y] * gain_x[x]
                if len(maps):
                    total = np.complex64(0)
                    for coil in range(grid.shape[3]):
                        total += source[x, coil] * np.conj(maps[z, y, x, np.uint64(first + coil)])
                    target[x, 0] += total * gain
                else:
                    for coil in range(grid.shape[3]):
                        target[x, np.uint64(first + coil)] = source[x, coil] * gain
