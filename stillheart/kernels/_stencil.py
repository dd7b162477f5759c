"""The innermost step of gridding, written in LLVM's vector type so that all coils move at once.

A grid cell holds its coils side by side: eight complex values fill one cache line. Numba's own loops
over so few values do not vectorise, which is why these functions emit their instructions directly.

`spread_sample` and `gather_sample` take (grid, values, index, factor, planar, z_taps, y_taps, x_taps).
`grid` is flat and `values` is (sample, floats in a cell), both float32. The taps of an axis are its
offsets into the grid and their weights. With `planar` only the first z offset is used, with weight 1.

Numba's cache does not notice edits here: touch interpolation.py and cell_fft.py after one.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

MOST_COILS = 8
_CELL_SIZES = (1, *range(2, 2 * MOST_COILS + 1, 2))  # one real value, or complex coils
_FAST = ("contract", "reassoc")
_INT = ir.IntType(32)


class Vectors:
    """Emits arithmetic on the floats of one cell."""

    def __init__(self, builder: Any, size: int) -> None:
        self.builder, self.size, self.type = builder, size, ir.VectorType(ir.FloatType(), size)

    def address(self, array: Any, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(array, [offset]), self.type.as_pointer())

    def shuffled(self, vector: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INT, self.size)(order))

    def scaled(self, scalar: Any, vector: Any) -> Any:
        first = self.builder.insert_element(self.type(ir.Undefined), scalar, _INT(0))
        return self.builder.fmul(self.shuffled(first, [0] * self.size), vector, flags=_FAST)

    def sum(self, *vectors: Any) -> Any:
        return vectors[0] if len(vectors) == 1 else self.builder.fadd(self.sum(*vectors[:-1]), vectors[-1], flags=_FAST)

    def times_complex(self, vector: Any, factor: Any) -> Any:
        real, imaginary = (self.builder.extract_value(factor, part) for part in (0, 1))
        if self.size == 1:
            return self.scaled(real, vector)
        swapped = self.shuffled(vector, [n ^ 1 for n in range(self.size)])
        times_i = self.builder.fmul(swapped, self.type([-1.0, 1.0] * (self.size // 2)))
        return self.sum(self.scaled(real, vector), self.scaled(imaginary, times_i))


def _spread_plane(cell: Vectors, grid: Any, value: Any, rows: Any, columns: Any) -> None:
    along_x = [(column, cell.scaled(weight, value)) for column, weight in columns]
    for row, row_weight in rows:
        for column, share in along_x:
            address = cell.address(grid, cell.builder.add(row, column))
            held = cell.builder.load(address, align=4)
            cell.builder.store(cell.sum(held, cell.scaled(row_weight, share)), address, align=4)


def _gather_plane(cell: Vectors, grid: Any, rows: Any, columns: Any) -> Any:
    def held(row: Any, column: Any) -> Any:
        return cell.builder.load(cell.address(grid, cell.builder.add(row, column)), align=4)

    lines = [cell.sum(*[cell.scaled(weight, held(row, column)) for column, weight in columns]) for row, _ in rows]
    return cell.sum(*[cell.scaled(weight, line) for (_, weight), line in zip(rows, lines, strict=True)])


def _sample_function(spreading: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        grid, values = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 1))
        index, factor, planar = arguments[2:5]
        floats = builder.extract_value(values.shape, 1)
        planes, rows, columns = (
            list(zip(*[cgutils.unpack_tuple(builder, builder.extract_value(taps, n)) for n in (0, 1)], strict=True))
            for taps in arguments[5:]
        )

        def visit(cell: Vectors, planes: Any) -> None:
            address = cell.address(values.data, builder.mul(index, floats))
            value = builder.load(address, align=4)
            starts = [(builder.gep(grid.data, [offset]), weight) for offset, weight in planes]
            if spreading:
                for start, weight in starts:
                    _spread_plane(cell, start, cell.scaled(weight, cell.times_complex(value, factor)), rows, columns)
            else:
                total = cell.sum(*[cell.scaled(w, _gather_plane(cell, start, rows, columns)) for start, w in starts])
                builder.store(cell.sum(value, cell.times_complex(total, factor)), address, align=4)

        def visit_by_rows(row: Vectors, planes: Any) -> None:
            """A cell of one float is no vector, but the four along x are."""
            one, along_x = Vectors(builder, 1), row.type(ir.Undefined)
            for n, (_, weight) in enumerate(columns):
                along_x = builder.insert_element(along_x, weight, _INT(n))
            address = one.address(values.data, index)
            value, start = builder.load(address, align=4), builder.gep(grid.data, [columns[0][0]])
            places = [(row.address(start, builder.add(z, y)), builder.fmul(a, b)) for z, a in planes for y, b in rows]
            if spreading:
                share = row.scaled(builder.extract_element(one.times_complex(value, factor), _INT(0)), along_x)
                for place, weight in places:
                    builder.store(row.sum(builder.load(place, align=4), row.scaled(weight, share)), place, align=4)
            else:
                parts = builder.fmul(row.sum(*[row.scaled(w, builder.load(at, align=4)) for at, w in places]), along_x)
                total = one.sum(*[builder.shuffle_vector(parts, parts, ir.VectorType(_INT, 1)([n])) for n in range(4)])
                builder.store(one.sum(value, one.times_complex(total, factor)), address, align=4)

        is_one_row = builder.icmp_signed("==", builder.sub(columns[3][0], columns[0][0]), floats.type(3))
        kind = builder.select(is_one_row, floats.type(0), floats)
        for size in (0, *_CELL_SIZES):
            emit = (
                functools.partial(visit, Vectors(builder, size))
                if size
                else functools.partial(visit_by_rows, Vectors(builder, 4))
            )
            with (
                builder.if_then(builder.icmp_signed("==", kind, floats.type(size))),
                builder.if_else(planar) as (one_plane, all_planes),
            ):
                with one_plane:
                    emit([(planes[0][0], ir.FloatType()(1))])
                with all_planes:
                    emit(planes)

    def typed(_: Any, grid: Any, values: Any, index: Any, factor: Any, planar: Any, z: Any, y: Any, x: Any) -> Any:
        return types.void(grid, values, types.intp, types.complex64, types.boolean, z, y, x), generate

    return intrinsic(typed)


def emit_prefetch(builder: Any, address: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), _INT(0), _INT(3), _INT(1)])


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    """`prefetch(array, offset)` asks for the element at a flat offset to be brought into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        emit_prefetch(builder, builder.gep(start, [arguments[1]]))

    return types.void(array, types.intp), generate


spread_sample: Any = _sample_function(spreading=True)
gather_sample: Any = _sample_function(spreading=False)
prefetch: Any = intrinsic(_prefetch)
