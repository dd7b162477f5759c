"""The FFT of a grid whose cells hold their coils side by side.

SciPy's wheels use four lanes of the vector unit, and gather them from a strided line. A cell already is a vector of
sixteen. Stockham's self-sorting algorithm; Van Loan, Computational Frameworks for the Fast Fourier Transform, 1992.
"""

import functools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from stillheart.compute import kernel, over_range, threads
from stillheart.kernels._butterfly import RADICES, butterflies
from stillheart.kernels._stencil import MOST_COILS, prefetch
from stillheart.kernels.lanes import FLOATS, aligned_zeros, full, load, load_first, store, store_first, times_number

_LEAST_COILS = 3  # with fewer, most lanes would idle
_RUN = 8  # neighbouring lines that one task takes
_LARGEST_FACTOR = 31  # one without a butterfly costs its square


def transform_cells(grid: np.ndarray, used: tuple[slice, ...], axis: int, inverse: bool) -> None:
    """In place, x_k <- sum_j x_j exp(-+2 pi i j k / n) along `axis`, unscaled.

    grid: (z, y, x, coil), complex64, with contiguous cells. Of the axes before `axis`, only the stretches `used` are
    transformed.
    """
    size, coils = grid.shape[axis], grid.shape[3]
    if size == 1 or not _LEAST_COILS <= coils <= MOST_COILS or plan(size)[0].max(initial=1) > _LARGEST_FACTOR:
        transform_in_place(grid[used[:axis]], axis, inverse)
        return
    outer, inner = (
        np.arange(grid.shape[other])[used[other] if other < axis else slice(None)] * (grid.strides[other] // 4)
        for other in range(3)
        if other != axis
    )
    if len(outer) == 1 and len(inner) % _RUN == 0:  # a single plane is shared between the threads too
        outer, inner = outer + inner[::_RUN] - inner[0], inner[:_RUN]
    span = 1 + np.dot(np.subtract(grid.shape, 1), grid.strides) // grid.itemsize
    floats, sign = as_strided(grid, (span,), (grid.itemsize,)).view(np.float32), 1 if inverse else -1
    over_range(_lines, len(outer), floats, outer, inner, grid.strides[axis] // 4, 2 * coils, *plan(size), sign, least=4)


def rows_to_profiles(rows: np.ndarray, before: np.ndarray, first: int, size: int, after: np.ndarray) -> np.ndarray:
    """p_k = a_k sum_j b_j x_j exp(2 pi i (first + j) k / size), for as many k as `after` (k,) has.

    rows: x, (row, sample, coil); before: b, (row, sample); the result: (row, k, coil). All are complex64.
    """
    if plan(size)[0].max(initial=1) > _LARGEST_FACTOR or rows.shape[2] < _LEAST_COILS:
        padded = np.pad(rows * before[..., None], ((0, 0), (first, 0), (0, 0)))
        return fft.ifft(padded, size, 1, "forward")[:, : len(after)] * after[:, None]
    profiles = np.empty((len(rows), len(after), rows.shape[2]), np.complex64)
    source, target = (np.ascontiguousarray(own).view(np.float32).reshape(-1) for own in (rows, profiles))
    _rows(source, np.ascontiguousarray(before), first, after, 2 * rows.shape[2], *plan(size), target)
    return profiles


def transform_in_place(array: np.ndarray, axis: int, inverse: bool) -> None:
    """The same by SciPy, for any complex array or view."""
    if array.shape[axis] > 1:
        transform, norm = (fft.ifft, "forward") if inverse else (fft.fft, "backward")
        result = transform(array, axis=axis, norm=norm, overwrite_x=True, workers=threads())
        if not np.may_share_memory(result, array):
            array[...] = result


@functools.cache
def plan(size: int) -> tuple[np.ndarray, np.ndarray]:
    """What `transform_line` needs for this size: its factors, and exp(-+2 pi i j / size) as two rows."""
    radices, rest = [], size
    for radix in (*RADICES, *range(11, size + 1)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    twiddles = np.exp(np.outer([-1, 1], 2j * np.pi * np.arange(size) / size)).astype(np.complex64)
    return np.array(radices, np.int64), twiddles


def fast_size(least: int) -> int:
    """The next size whose factors all have a quick butterfly."""
    return int(fft.next_fast_len(least, real=True))


_LINE = "Tuple((f4[::1], i8, i8))"  # of cells: their array, the first one's offset, and the step to the next


@kernel(f"(i8, i8, {_LINE}, {_LINE}, {_LINE}, c8[::1], i8)")
def _step(radix: int, run: int, source: Any, target: Any, coming: Any, twiddles: Any, sign: int) -> None:
    if radix in RADICES:
        butterflies(radix, run, source, target, coming, twiddles, np.float32(sign))
        return
    apart = len(twiddles) // radix
    for first in range(apart):
        done = first - first % run
        for k in range(radix):
            total = full(0)
            for j in range(radix):
                point = load(source[0], source[1] + (first + j * apart) * source[2])
                total += times_number(point, twiddles[j * k % radix * apart])
            place = target[1] + (done * radix + first - done + k * run) * target[2]
            store(target[0], place, times_number(total, twiddles[done * k]))


@kernel("(f4[::1], i8, i8[::1], c8[:, ::1], i8)")
def transform_line(work: Any, source: int, radices: Any, both_twiddles: Any, sign: int) -> int:
    """`work` has room for two lines of cells. Transforms the one at offset `source`; returns the result's offset."""
    twiddles = both_twiddles[(sign + 1) // 2]
    run, target = 1, len(twiddles) * FLOATS - source
    for radix in radices:
        _step(radix, run, (work, source, FLOATS), (work, target, FLOATS), (work, 0, 0), twiddles, sign)
        source, target, run = target, source, run * radix
    return source


@kernel("(i8, i8, f4[::1], i8[::1], i8[::1], i8, i8, i8[::1], c8[:, ::1], i8)")
def _lines(
    start: int, stop: int, grid: Any, outer: Any, inner: Any, stride: int, floats: int, radices: Any, twiddles: Any,
    sign: int,
) -> None:  # fmt: skip
    size, steps, own = twiddles.shape[1], len(radices), twiddles[(sign + 1) // 2]
    work = aligned_zeros(2 * size * FLOATS)
    for row in range(start, stop):
        for column in range(len(inner)):
            first, following = outer[row] + inner[column], outer[row] + inner[min(column + 2, len(inner) - 1)]
            if floats == FLOATS and steps > 1:  # whole cells need no copy: the first step reads them, the last writes
                source, run = (grid, first, stride), 1
                for n in range(steps):
                    target = (work, n % 2 * size * FLOATS, FLOATS) if n + 1 < steps else (grid, first, stride)
                    coming = (grid, following + min(n, 2) * (size // 3) * stride, stride)
                    _step(radices[n], run, source, target, coming, own, sign)
                    source, run = target, run * radices[n]
                continue
            for j in range(size):
                store(work, j * FLOATS, load_first(grid, first + j * stride, floats))
                prefetch(grid, following + j * stride)
            result = transform_line(work, 0, radices, twiddles, sign)
            for j in range(size):
                store_first(grid, first + j * stride, floats, load(work, result + j * FLOATS))


@kernel("(f4[::1], c8[:, ::1], i8, c8[::1], i8, i8[::1], c8[:, ::1], f4[::1])")
def _rows(
    source: Any, before: Any, first: int, after: Any, floats: int, radices: Any, twiddles: Any, target: Any
) -> None:
    size, samples = twiddles.shape[1], before.shape[1]
    work = aligned_zeros(2 * size * FLOATS)
    for row in range(len(before)):
        for lane in range(0, floats, FLOATS):
            work[: first * FLOATS], work[(first + samples) * FLOATS : size * FLOATS] = 0, 0
            for j in range(samples):
                cell = load_first(source, (row * samples + j) * floats + lane, floats - lane)
                store(work, (first + j) * FLOATS, times_number(cell, before[row, j]))
            result = transform_line(work, 0, radices, twiddles, 1)
            for k in range(len(after)):
                cell = times_number(load(work, result + k * FLOATS), after[k])
                store_first(target, (row * len(after) + k) * floats + lane, floats - lane, cell)
