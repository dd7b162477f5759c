"""The FFT of a grid whose cells hold their coils side by side.

SciPy's wheels use four lanes of the vector unit, and gather them from a strided line. A cell already is a vector of
sixteen. Stockham's self-sorting algorithm; Van Loan, Computational Frameworks for the Fast Fourier Transform, 1992.
"""

import functools
from typing import Any

import numpy as np

from stillheart.compute import kernel, over_range
from stillheart.encoding._butterfly import FLOATS, RADICES, butterfly, copy_cell
from stillheart.encoding._stencil import MOST_COILS, prefetch
from stillheart.encoding.fourier import transform_in_place

_LEAST_COILS = 3  # with fewer, most lanes would idle


def transform_cells(grid: np.ndarray, used: tuple[slice, ...], axis: int, inverse: bool) -> None:
    """In place, x_k <- sum_j x_j exp(-+2 pi i j k / n) along `axis`, unscaled.

    grid: contiguous (z, y, x, coil), complex64. Of the axes before `axis`, only the stretches `used` are transformed.
    """
    size, coils = grid.shape[axis], grid.shape[3]
    if not _LEAST_COILS <= coils <= MOST_COILS or (radices := _radices(size)) is None:
        transform_in_place(grid[used[:axis]], axis, inverse)
        return
    outer, inner = (
        np.arange(grid.shape[other])[used[other] if other < axis else slice(None)] * (grid.strides[other] // 4)
        for other in range(3)
        if other != axis
    )
    sign = np.float32(1 if inverse else -1)
    twiddles = np.exp(sign * 2j * np.pi * np.arange(size) / size).astype(np.complex64)
    floats = grid.view(np.float32).reshape(-1)
    over_range(
        _lines, len(outer), floats, outer, inner, grid.strides[axis] // 4, 2 * coils, radices, twiddles, sign, least=4
    )


@functools.cache
def _radices(size: int) -> np.ndarray | None:
    found = []
    for radix in RADICES:
        while size % radix == 0:
            found.append(radix)
            size //= radix
    return np.array(found, np.int64) if size == 1 else None


@kernel("(i8, i8, f4[::1], i8[::1], i8[::1], i8, i8, i8[::1], c8[::1], f4)")
def _lines(
    start: int, stop: int, grid: Any, outer: Any, inner: Any, stride: int, floats: int, radices: Any, twiddles: Any,
    sign: float,
) -> None:  # fmt: skip
    size = len(twiddles)
    work = np.zeros((2 * size + 1) * FLOATS, np.float32)
    aligned = -np.int64(work.ctypes.data) % 64 // 4
    for row in range(start, stop):
        for column in range(len(inner)):
            first, source, target = outer[row] + inner[column], aligned, aligned + size * FLOATS
            following = outer[row] + inner[min(column + 2, len(inner) - 1)]
            for j in range(size):
                copy_cell(grid, first + j * stride, work, source + j * FLOATS, floats)
                prefetch(grid, following + j * stride)
            length, run = size, 1
            for radix in radices:
                length //= radix
                for p in range(length):
                    for q in range(run):
                        butterfly(
                            radix, work, source + (q + run * p) * FLOATS, run * length * FLOATS,
                            target + (q + run * radix * p) * FLOATS, run * FLOATS, twiddles, p * run, sign,
                        )  # fmt: skip
                source, target, run = target, source, run * radix
            for j in range(size):
                copy_cell(work, source + j * FLOATS, grid, first + j * stride, floats)
