"""Kaiser-Bessel interpolation between scattered samples and a periodic grid."""

import functools
from typing import Any

import numpy as np
from scipy import special

from stillheart.compute import in_parallel, inlined, kernel, over_range
from stillheart.kernels._stencil import gather_sample, prefetch, spread_sample

WIDTH = 4  # cells; the stencil is unrolled for it
_STEPS = 2048  # table rows per cell
# Samples are visited a box of cells at a time: z, y, x. With its stencils' reach, a box nearly fits the first cache.
_BOX, _PLANAR_BOX = (8, 8, 4), (1, 16, 16)
_SORTED_AT_ONCE = 500_000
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
    The array that holds the grid may have spare rows and columns at its ends.
    """

    def __init__(
        self, k: np.ndarray, grid_shape: tuple[int, ...], oversampling: float, planar: bool, centred: bool,
        used: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        points = np.ascontiguousarray(k, np.float32).reshape(-1, 3)
        used = np.ones(len(points), bool) if used is None else np.array(used).reshape(-1)
        shape = np.array(grid_shape, np.int64)
        box = np.array(_PLANAR_BOX if planar else _BOX)
        boxes = shape // box + 1
        # An even number of slabs, so that those of one parity never touch, even around the edge.
        boxes[0] = shape[0] if planar else max(shape[0] // box[0] // 2 * 2, 1)
        visits, self._slab_starts = _sorted(points, used, np.array([shape, np.log2(box), boxes], np.int64), planar)
        self.count = len(visits)
        self._layout = (visits.view(np.int32), visits, shape, _table(oversampling), planar, centred)

    def spread(self, values: np.ndarray, grid: np.ndarray, factors: np.ndarray = NO_FACTORS) -> None:
        """Add `values` (sample, coil), times complex `factors` (sample), into `grid` (z, y, x, coil)."""
        arguments = (*self._layout, _floats(values), factors.reshape(-1), grid.view(np.float32))
        spans = list(zip(self._slab_starts[:-1], self._slab_starts[1:], strict=True))
        for parity in (0, 1):
            largest_first = sorted(spans[parity::2], key=lambda span: span[0] - span[1])
            in_parallel(lambda span: _visit(*span, True, *arguments), [s for s in largest_first if s[1] > s[0]])

    def gather(self, grid: np.ndarray, values: np.ndarray, factors: np.ndarray = NO_FACTORS) -> None:
        """Add the interpolated `grid` (z, y, x, coil), times `factors`, into contiguous `values` (sample, coil)."""
        arguments = (*self._layout, _floats(values), factors.reshape(-1), grid.view(np.float32))
        over_range(_visit, self.count, False, *arguments, least=8192)


def _floats(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(np.float32).reshape(-1, values.shape[-1] * values.itemsize // 4)


def _sorted(k: np.ndarray, used: np.ndarray, sizes: np.ndarray, planar: bool) -> tuple[np.ndarray, np.ndarray]:
    """(visit, 4): where each stencil starts along z, y, x, and the bits of its sample's index. Also each slab's first.

    `sizes` has rows for the grid's cells, the log2 of a box's, and the number of boxes. It is a counting sort.
    """
    pieces = [slice(first, first + _SORTED_AT_ONCE) for first in range(0, len(k) + 1, _SORTED_AT_ONCE)]
    boxes, counts = np.empty(len(k), np.int32), np.zeros((len(pieces), sizes[2].prod()), np.int32)
    jobs = [(k[piece], used[piece], sizes, planar, boxes[piece]) for piece in pieces]
    in_parallel(lambda n: _count(*jobs[n], counts[n]), range(len(jobs)))
    ends = counts.T.cumsum(dtype=np.int32).reshape(counts.T.shape).T
    starts, visits = np.ascontiguousarray(ends - counts), np.empty((ends[-1, -1], 4), np.float32)
    slab_starts = np.r_[starts[0, :: sizes[2, 1:].prod()], len(visits)].astype(np.int64)
    in_parallel(lambda n: _place(*jobs[n], starts[n], pieces[n].start, visits), range(len(jobs)))
    return visits, slab_starts


@inlined
def _first_cell(k: float, size: int, shift: float) -> Any:
    """Where a sample's stencil starts, in cells from 0 up to `size`."""
    unwrapped = np.float64(k) * size + shift
    cell = np.float32(unwrapped - size * np.floor(unwrapped * (1 / size)))
    return cell if (cell >= 0) & (cell < size) else np.float32(0)


_PIECE = "f4[:, ::1], b1[::1], i8[:, ::1], b1, i4[::1], i4[::1]"


@kernel(f"({_PIECE})")
def _count(k: Any, used: Any, sizes: Any, planar: bool, boxes: Any, counts: Any) -> None:
    (depth, height, width), (z_bits, y_bits, x_bits), (slabs, rows, columns) = sizes[0], sizes[1], sizes[2]
    flat, z_shift = k.reshape(-1), 0.5 if planar else -1.0
    for n in range(len(k)):
        z = np.int32(_first_cell(flat[3 * n + 2], depth, z_shift))
        y, x = np.int32(_first_cell(flat[3 * n + 1], height, -1.0)), np.int32(_first_cell(flat[3 * n], width, -1.0))
        boxes[n] = (min(z >> z_bits, slabs - 1) * rows + (y >> y_bits)) * columns + (x >> x_bits)
    for n in range(len(k)):
        counts[np.uint32(boxes[n])] += used[n]


@kernel(f"({_PIECE}, i8, f4[:, ::1])")
def _place(k: Any, used: Any, sizes: Any, planar: bool, boxes: Any, starts: Any, first: int, visits: Any) -> None:
    (depth, height, width), indices, z_shift = sizes[0], visits.view(np.int32), 0.5 if planar else -1.0
    for n in range(len(k)):
        prefetch(visits, 4 * starts[np.uint32(boxes[min(n + 32, len(k) - 1)])])
        if used[n]:
            place = np.uint32(starts[np.uint32(boxes[n])])
            starts[np.uint32(boxes[n])] += 1
            visits[place, 0] = _first_cell(k[n, 2], depth, z_shift)
            visits[place, 1] = _first_cell(k[n, 1], height, -1.0)
            visits[place, 2] = _first_cell(k[n, 0], width, -1.0)
            indices[place, 3] = first + n


@inlined
def _taps(cell: float, size: int, stride: int, table: np.ndarray, centred: bool) -> Any:
    """Offsets into the flat grid, and weights, of the four cells along one axis."""
    first = int(cell)
    row = np.uint32((cell - np.float32(first)) * np.float32(_STEPS))
    even = np.float32(1 - 2 * (first & centred))
    odd = -even if centred else even
    second = first + 1 if first + 1 < size else 0
    third = second + 1 if second + 1 < size else 0
    fourth = third + 1 if third + 1 < size else 0
    weights = (table[row, 0] * even, table[row, 1] * odd, table[row, 2] * even, table[row, 3] * odd)
    return (first * stride, second * stride, third * stride, fourth * stride), weights


@kernel("(i8, i8, b1, i4[:, ::1], f4[:, ::1], i8[::1], f4[:, ::1], b1, b1, f4[:, ::1], c8[::1], f4[:, :, :, ::1])")
def _visit(
    start: int, stop: int, spreading: bool, order: Any, cells: Any, shape: Any, table: Any, planar: bool,
    centred: bool, values: Any, factors: Any, grid: Any,
) -> None:  # fmt: skip
    floats, (depth, height, width) = values.shape[1], shape
    for place in range(start, stop):
        ahead = order[min(place + 24, stop - 1), 3]
        prefetch(values, ahead * floats)
        prefetch(factors, ahead)
        n = order[place, 3]
        factor = factors[n] if len(factors) else np.complex64(1)
        z = _taps(cells[place, 0], depth, grid.strides[0] // 4, table, centred)
        y = _taps(cells[place, 1], height, grid.strides[1] // 4, table, centred)
        x = _taps(cells[place, 2], width, floats, table, centred)
        if spreading:
            spread_sample(grid, values, n, factor, planar, z, y, x)
        else:
            gather_sample(grid, values, n, factor, planar, z, y, x)
