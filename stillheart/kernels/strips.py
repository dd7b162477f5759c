"""FFTs along z and y of a volume times each coil's map, fused with the choice of lines.

Readouts are fully sampled, so each x is a 2D problem of its own. Eight neighbours along x make a strip, which is
transformed as one, coil after coil, while it stays in the cache.
"""

from typing import Any

import numpy as np

from stillheart.compute import in_parallel, inlined, kernel, over_range
from stillheart.kernels._stencil import prefetch
from stillheart.kernels.cell_fft import plan, transform_line
from stillheart.kernels.lanes import (
    COMPLEXES,
    FLOATS,
    aligned_zeros,
    conjugate,
    full,
    load,
    load_first,
    store,
    store_first,
    times,
    times_number,
)

_FEW_LINES = 8
_NOTHING = np.empty((0, 0, 0), np.float32)


class CoilStrips:
    """Coil maps S, laid out for the transforms F along z and y."""

    def __init__(self, maps: np.ndarray) -> None:
        """maps: (z, y, x, coil)."""
        depth, height, width, coils = self.shape = maps.shape
        self._maps = np.empty((-(-width // COMPLEXES), coils, depth, height, COMPLEXES), np.complex64)

        def lay_out(z: int) -> None:
            plane = np.pad(maps[z], ((0, 0), (0, -width % COMPLEXES), (0, 0)))
            self._maps[:, :, z] = plane.reshape(height, -1, COMPLEXES, coils).transpose(1, 3, 0, 2)

        in_parallel(lay_out, range(depth))

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        """The maps again."""
        return self._maps.transpose(2, 3, 0, 4, 1).reshape(*self.shape[:2], -1, self.shape[3])[:, :, : self.shape[2]]

    def combined(
        self, steps: np.ndarray, weights: np.ndarray, image: np.ndarray | None, profiles: np.ndarray | None
    ) -> np.ndarray:
        """sum_c conj(S_c) F^H (w F S_c x + y_c), with both origins at index N // 2. Either x or y may be None.

        `image` x is (z, y, x). Lines lie at `steps` (line, 2), and have `weights` w (line,) and `profiles` y
        (line, x, coil).
        """
        sides, result = np.array(self.shape[:2]), np.empty(self.shape[:3], np.complex64)
        rows, columns = np.ascontiguousarray(((steps - sides // 2) % sides).T)
        by_column = np.argsort(columns, kind="stable")
        firsts = np.searchsorted(columns[by_column], np.arange(sides[1] + 1))
        # The image meets a convolution, so only the profiles need the shift of the origin.
        ramps = np.exp(-2j * np.pi * (steps - sides // 2) @ (sides // 2 / sides))
        x, y = (
            _NOTHING if array is None else np.ascontiguousarray(array, np.complex64).view(np.float32)
            for array in (image, None if profiles is None else profiles.transpose(2, 0, 1))
        )
        over_range(
            _through_kspace, len(self._maps), self._maps.view(np.float32), x, y, by_column, firsts, rows,
            weights.astype(np.complex64), ramps.astype(np.complex64), *plan(self.shape[0]), *plan(self.shape[1]),
            result.view(np.float32),
        )  # fmt: skip
        return result


@inlined
def _through_few_lines(
    plane: Any, first: int, stride: int, lines: Any, rows: Any, weights: Any, twiddles: Any, work: Any
) -> None:
    """A breathing state has so few lines in most columns that summing their waves beats two FFTs.

    `work` comes with what is added to each line.
    """
    depth = twiddles.shape[1]
    for n, line in enumerate(lines):
        along_real, along_imaginary, turn = full(0), full(0), 0
        for z in range(depth):
            value, wave = load(plane, first + z * stride), twiddles[0, np.uint64(turn)]
            along_real, along_imaginary = along_real + value * wave.real, along_imaginary + value * wave.imag
            turn += rows[line] - depth * (turn + rows[line] >= depth)
        value = times_number(along_real + times_number(along_imaginary, np.complex64(1j)), weights[line])
        store(work, n * FLOATS, load(work, n * FLOATS) + value)
    for z in range(depth):
        store(plane, first + z * stride, full(0))
    for n, line in enumerate(lines):
        value, turn = load(work, n * FLOATS), 0
        turned = times_number(value, np.complex64(1j))
        for z in range(depth):
            at, wave = first + z * stride, twiddles[1, np.uint64(turn)]
            store(plane, at, load(plane, at) + value * wave.real + turned * wave.imag)
            turn += rows[line] - depth * (turn + rows[line] >= depth)


@kernel(
    "(i8, i8, f4[:, :, :, :, ::1], f4[:, :, ::1], f4[:, :, ::1], i8[::1], i8[::1], i8[::1], c8[::1], c8[::1], "
    "i8[::1], c8[:, ::1], i8[::1], c8[:, ::1], f4[:, :, ::1])"
)
def _through_kspace(
    start: int, stop: int, maps: Any, image: Any, profiles: Any, by_column: Any, firsts: Any, rows: Any, weights: Any,
    ramps: Any, radices_z: Any, twiddles_z: Any, radices_y: Any, twiddles_y: Any, result: Any,
) -> None:  # fmt: skip
    (depth, height, floats), coils = result.shape, maps.shape[1]
    cells, row = depth * height, height * FLOATS
    given, plane, total = aligned_zeros(cells * FLOATS), aligned_zeros(cells * FLOATS), aligned_zeros(cells * FLOATS)
    work = aligned_zeros(2 * max(depth, height) * FLOATS)
    measured = aligned_zeros(max(np.diff(firsts).max(), 1) * FLOATS)
    for strip in range(start, stop):
        x, count = strip * FLOATS, floats - strip * FLOATS
        for cell in range(cells if image.size else 0):
            store(given, cell * FLOATS, load_first(image, cell * floats + x, count))
        total[:] = 0
        for coil in range(coils):
            own = (strip * coils + coil) * cells * FLOATS
            for z in range(depth if image.size else 0):
                for y in range(0, row, FLOATS):
                    store(work, y, times(load(given, z * row + y), load(maps, own + z * row + y)))
                    prefetch(maps, own + (z + 1) * row + y)
                done = transform_line(work, 0, radices_y, twiddles_y, -1)
                for y in range(0, row, FLOATS):
                    store(plane, z * row + y, load(work, done + y))
            for column in range(height):
                done, lines = 0, by_column[firsts[column] : firsts[column + 1]]
                for n, line in enumerate(lines):
                    at = (coil * len(rows) + line) * floats + x
                    value = times_number(load_first(profiles, at, count), ramps[line]) if profiles.size else full(0)
                    store(measured, n * FLOATS, value)
                if image.size and len(lines) <= _FEW_LINES:
                    _through_few_lines(plane, column * FLOATS, row, lines, rows, weights, twiddles_z, measured)
                    continue
                if image.size:
                    for z in range(depth):
                        store(work, z * FLOATS, load(plane, z * row + column * FLOATS))
                        prefetch(plane, z * row + (column + 1) * FLOATS)
                    done = transform_line(work, 0, radices_z, twiddles_z, -1)
                kept = depth * FLOATS - done
                for z in range(depth):
                    store(work, kept + z * FLOATS, full(0))
                for n, line in enumerate(lines):
                    value, at = load(measured, n * FLOATS), kept + rows[line] * FLOATS
                    if image.size:
                        value += times_number(load(work, done + rows[line] * FLOATS), weights[line])
                    store(work, at, load(work, at) + value)
                done = transform_line(work, kept, radices_z, twiddles_z, 1)
                for z in range(depth):
                    store(plane, z * row + column * FLOATS, load(work, done + z * FLOATS))
            for z in range(depth):
                for y in range(0, row, FLOATS):
                    store(work, y, load(plane, z * row + y))
                done = transform_line(work, 0, radices_y, twiddles_y, 1)
                for y in range(0, row, FLOATS):
                    part = times(load(work, done + y), conjugate(load(maps, own + z * row + y)))
                    store(total, z * row + y, load(total, z * row + y) + part)
        for cell in range(cells):
            store_first(result, cell * floats + x, count, load(total, cell * FLOATS))
