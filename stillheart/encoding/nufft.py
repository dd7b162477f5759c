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
from stillheart.encoding.fourier import middle
from stillheart.encoding.trajectory import lies_on_planes
from stillheart.kernels._stencil import MOST_COILS
from stillheart.kernels.cell_fft import fast_size, transform_cells
from stillheart.kernels.interpolation import NO_FACTORS, WIDTH, Interpolator, kaiser_bessel

OVERSAMPLING = 1.25
_LARGE = 4_000_000  # values; smaller images are many and kept, and must not each hold on to a grid
_NO_MAPS = np.empty((0, 0, 0, 0), np.complex64)


class Nufft:
    """s_c(k) = f(k) sum_r x_c(r) exp(-2 pi i k.r), and its exact adjoint.

    `k` is (..., 3) in cycles per voxel along x, y, z; r counts voxels from index N // 2 of an image of
    `shape` (z, y, x). Data are (..., coil) and coil images (z, y, x, coil), both complex64. The optional
    complex `factors` f (...) carry weights and phase ramps without a copy of the data. Samples that lie
    on kz planes get an FFT along z and 2D interpolation. Only the samples that are `used` (...) are visited.

    Gridding as in Beatty et al., IEEE Trans Med Imaging 2005;24:799.
    """

    def __init__(self, k: np.ndarray, shape: tuple[int, ...], used: np.ndarray | None = None) -> None:
        self.shape, self.sample_shape = tuple(int(n) for n in shape), k.shape[:-1]
        self.planar = self.shape[0] == 1 or lies_on_planes(k, self.shape[0])
        self._layout = _Layout(self.shape, self.planar)
        self._interpolator = self._layout.interpolator(k, used)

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
        images = self._layout.adjoint(lambda: [(self._interpolator, data, factors)], data.shape[-1], maps)
        return images if maps is None else images[..., 0]


def adjoint_in_parts(
    parts: Callable[[], Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]], shape: tuple[int, ...], coils: int,
    planar: bool, maps: np.ndarray | None = None,
) -> np.ndarray:  # fmt: skip
    """The sum of the adjoints of the (k, data, factors) that `parts` yields: (z, y, x, coil), or 1 with `maps`.

    It takes little more memory than one oversampled grid. `planar` says that every k lies on a kz plane.
    """
    layout = _Layout(shape, planar)
    return layout.adjoint(lambda: ((layout.interpolator(k, f != 0), y, f) for k, y, f in parts()), coils, maps, True)


def _coil_groups(coils: int) -> list[slice]:
    return [slice(first, min(first + MOST_COILS, coils)) for first in range(0, coils, MOST_COILS)]


class _Layout:
    """An image's place in its oversampled grid (z, y, x, coil), and the transforms between the two."""

    def __init__(self, shape: tuple[int, ...], planar: bool) -> None:
        sizes = [2 * fast_size(max(int(np.ceil(n * OVERSAMPLING / 2)), WIDTH)) for n in shape]
        self._planar, self._grid_shape = planar, (shape[0] if planar else sizes[0], sizes[1], sizes[2])
        self._shape, self._used = shape, middle(self._grid_shape, shape)
        planes = np.arange(self._grid_shape[0])[self._used[0]]
        roll_off = [_roll_off_correction(n, size) for n, size in zip(shape, sizes, strict=True)]
        if planar:
            planes, roll_off[0] = fft.fftshift(planes), np.ones(shape[0], np.float32)
        self._placement = (planes, self._used[1].start, self._used[2].start, *roll_off)

    def interpolator(self, k: np.ndarray, used: np.ndarray | None) -> Interpolator:
        return Interpolator(k, self._grid_shape, OVERSAMPLING, self._planar, centred=True, used=used)

    def empty_grid(self, coils: slice) -> np.ndarray:
        """Zeros that start on a cache line, so that no cell straddles two.

        A spare row and column make the strides odd. Even ones would put a line along z into a few of the cache's sets.
        """
        shape = (self._grid_shape[0], self._grid_shape[1] + 1, self._grid_shape[2] + 1, coils.stop - coils.start)
        size = int(np.prod(shape))
        padded = np.zeros(size + 8, np.complex64)
        skip = -padded.ctypes.data % 64 // 8
        return padded[skip : skip + size].reshape(shape)

    def spectrum(self, coil_images: np.ndarray, shared: np.ndarray, coils: slice) -> np.ndarray:
        grid = self.empty_grid(coils)
        over_range(_embed, len(shared), *self._placement, coils.start, coil_images, shared, grid, least=4)
        self._transform(grid, inverse=False)
        return grid

    def _transform(self, grid: np.ndarray, inverse: bool) -> None:
        """Lines of zeros are left out. Planes have no margin along z, so they take that axis while they are small."""
        cells = grid[:, :-1, :-1]
        passes = [(cells, 2), (cells, 1)]
        passes = [(cells[self._used], 0), *passes] if self._planar else [*passes, (cells, 0)]
        for part, axis in passes[:: -1 if inverse else 1]:
            transform_cells(part, self._used, axis, inverse)

    def adjoint(
        self, parts: Callable[[], Iterable[tuple[Interpolator, np.ndarray, np.ndarray]]], coils: int,
        maps: np.ndarray | None, in_grid: bool = False,
    ) -> np.ndarray:  # fmt: skip
        """With `in_grid`, large coil images are left in the start of the grid: in order, no voxel passes its cell."""
        shape, groups = (*self._shape, coils if maps is None else 1), _coil_groups(coils)
        in_grid = in_grid and maps is None and len(groups) == 1 and not self._planar and math.prod(shape) > _LARGE
        images, weights = np.zeros(() if in_grid else shape, np.complex64), _NO_MAPS if maps is None else maps
        for group in groups:
            grid = self.empty_grid(group)
            for interpolator, data, factors in parts():
                interpolator.spread(np.asarray(data[..., group], np.complex64), grid, factors)
            images = grid.reshape(-1)[: math.prod(shape)].reshape(shape) if in_grid else images
            self._transform(grid, inverse=True)
            arguments = (*self._placement, group.start, np.ascontiguousarray(weights, np.complex64), grid, images)
            over_range(_extract, len(images), *arguments, least=len(images) if in_grid else 4)
        return images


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
