"""Kaiser-Bessel interpolation between scattered samples and a periodic grid."""

import functools
from typing import Any

import numpy as np
from scipy import special

from stillheart.compute import in_parallel, inlined, kernel, over_range
from stillheart.kernels._stencil import gather_sample, prefetch, spread_sample

WIDTH = 4  # cells; the stencil is unrolled for it
_STEPS = 2048  # table rows per cell
_SLAB, _TILE = 4, 16  # samples are visited in boxes of this many planes, and rows or columns
NO_FACTORS = np.empty(0, np.complex64)


def kaiser_bessel(offset_cells: np.ndarray, oversampling: float) -> np.ndarray:
    """I0(beta sqrt(1 - (2u / W)^2)), scaled to unit area; beta from Beatty et al., IEEE TMI 2005;24:799."""
    beta = np.pi * np.sqrt((WIDTH / oversampling * (oversampling - 0.5)) ** 2 - 0.8)
    inside = np.clip(1 - (2 * offset_cells / WIDTH) ** 2, 0, None)
    return np.asarray(special.i0(beta * np.sqrt(inside)) * beta / (WIDTH * np.sinh(beta)))


@functools.cache
def _table(oversampling: float) -> np.ndarray:
    fraction = (np.arange(_STEPS) + 0.5) / _STEPS
    return kaiser_bessel(fraction[:, None] + 1 - np.arange(WIDTH), oversampling).astype(np.float32)


class Interpolator:
    """Samples at `k` (..., 3), in cycles per voxel along x, y, z, and a (z, y, x) grid one cycle wide.

    With `planar`, each sample lies in one z plane. With `centred`, odd cells are negated, which moves
    the middle of the grid's Fourier transform to the middle of the array. Only `used` (...) samples are visited.
    """

    def __init__(
        self, k: np.ndarray, grid_shape: tuple[int, ...], oversampling: float, planar: bool, centred: bool,
        used: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        points = np.ascontiguousarray(k, np.float32).reshape(-1, 3)
        used = np.ones(len(points), bool) if used is None else np.array(used).reshape(-1)
        shape = np.array(grid_shape, np.int64)
        # An even number of slabs, so that those of one parity never touch, even around the edge.
        slabs = int(shape[0]) if planar else max(int(shape[0]) // _SLAB // 2 * 2, 1)
        order, cells, self._slab_starts = _sort(points, used, shape, slabs, planar)
        self.count = len(order)
        self._layout = (order, cells, shape, _table(oversampling), planar, centred)

    def spread(self, values: np.ndarray, grid: np.ndarray, factors: np.ndarray = NO_FACTORS) -> None:
        """Add `values` (sample, coil), times complex `factors` (sample), into `grid` (z, y, x, coil)."""
        arguments = (*self._layout, _floats(values), factors.reshape(-1), grid.view(np.float32).reshape(-1))
        spans = list(zip(self._slab_starts[:-1], self._slab_starts[1:], strict=True))
        for parity in (0, 1):
            largest_first = sorted(spans[parity::2], key=lambda span: span[0] - span[1])
            in_parallel(lambda span: _visit(*span, True, *arguments), [s for s in largest_first if s[1] > s[0]])

    def gather(self, grid: np.ndarray, values: np.ndarray, factors: np.ndarray = NO_FACTORS) -> None:
        """Add the interpolated `grid` (z, y, x, coil), times `factors`, into contiguous `values` (sample, coil)."""
        arguments = (*self._layout, _floats(values), factors.reshape(-1), grid.view(np.float32).reshape(-1))
        over_range(_visit, self.count, False, *arguments, least=8192)


def _floats(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(np.float32).reshape(-1, values.shape[-1] * values.itemsize // 4)


@inlined
def _first_cell(k: float, size: int, shift: float) -> Any:
    """Where a sample's stencil starts, in cells from 0 up to `size`."""
    unwrapped = np.float64(k) * size + shift
    cell = np.float32(unwrapped - size * np.floor(unwrapped / size))
    return cell if 0 <= cell < size else np.float32(0)


@kernel("(f4[:, ::1], b1[::1], i8[::1], i8, b1)")
def _sort(k: np.ndarray, used: np.ndarray, shape: np.ndarray, slabs: int, planar: bool) -> Any:
    rows, columns = shape[1] // _TILE + 1, shape[2] // _TILE + 1
    z_shift = 0.5 if planar else -1.0
    boxes = np.empty(len(k), np.int32)
    starts = np.zeros(slabs * rows * columns + 1, np.int64)
    for n in range(len(k)):
        if not used[n]:
            continue
        z = int(_first_cell(k[n, 2], shape[0], z_shift))
        y, x = int(_first_cell(k[n, 1], shape[1], -1.0)), int(_first_cell(k[n, 0], shape[2], -1.0))
        slab = z if planar else min(z // _SLAB, slabs - 1)
        boxes[n] = (slab * rows + y // _TILE) * columns + x // _TILE
        starts[boxes[n] + 1] += 1
    starts = np.cumsum(starts)
    slab_starts = starts[:: rows * columns].copy()
    order, cells = np.empty(starts[-1], np.int32), np.empty((starts[-1], 3), np.float32)
    for n in range(len(k)):
        if not used[n]:
            continue
        place = starts[boxes[n]]
        starts[boxes[n]] += 1
        order[place] = n
        cells[place, 0] = _first_cell(k[n, 2], shape[0], z_shift)
        cells[place, 1] = _first_cell(k[n, 1], shape[1], -1.0)
        cells[place, 2] = _first_cell(k[n, 0], shape[2], -1.0)
    return order, cells, slab_starts


@inlined
def _taps(cell: float, size: int, stride: int, table: np.ndarray, centred: bool) -> Any:
    """Offsets into the flat grid, and weights, of the four cells along one axis."""
    first = int(cell)
    row = int((cell - np.float32(first)) * np.float32(_STEPS))
    even = np.float32(1 - 2 * (first & centred))
    odd = -even if centred else even
    second = first + 1 if first + 1 < size else 0
    third = second + 1 if second + 1 < size else 0
    fourth = third + 1 if third + 1 < size else 0
    weights = (table[row, 0] * even, table[row, 1] * odd, table[row, 2] * even, table[row, 3] * odd)
    return (first * stride, second * stride, third * stride, fourth * stride), weights


@kernel("(i8, i8, b1, i4[::1], f4[:, ::1], i8[::1], f4[:, ::1], b1, b1, f4[:, ::1], c8[::1], f4[::1])")
def _visit(
    start: int, stop: int, spreading: bool, order: Any, cells: Any, shape: Any, table: Any, planar: bool,
    centred: bool, values: Any, factors: Any, grid: Any,
) -> None:  # fmt: skip
    floats, (depth, height, width) = values.shape[1], shape
    for place in range(start, stop):
        ahead = order[min(place + 24, stop - 1)]
        prefetch(values, ahead * floats)
        prefetch(factors, ahead)
        n = order[place]
        factor = factors[n] if len(factors) else np.complex64(1)
        z = _taps(cells[place, 0], depth, height * width * floats, table, centred)
        y = _taps(cells[place, 1], height, width * floats, table, centred)
        x = _taps(cells[place, 2], width, floats, table, centred)
        if spreading:
            spread_sample(grid, values, n, factor, planar, z, y, x)
        else:
            gather_sample(grid, values, n, factor, planar, z, y, x)
