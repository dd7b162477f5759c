"""One pass of `cell_fft` over a line of cells, whose coils are the lanes of a vector. Offsets count floats.

Numba's cache does not notice edits here: touch cell_fft.py after one.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stillheart.kernels._stencil import Vectors, emit_prefetch
from stillheart.kernels.lanes import FLOATS

RADICES = (8, 6, 5, 4, 3, 2, 7, 13)
_AT_ONCE = FLOATS // 2  # eight points of a whole cell would not fit AVX2's registers


def _dft(cell: Vectors, points: list[Any], sign: Any) -> list[Any]:
    """sum_j x_j exp(sign 2 pi i j k / n) for each k, from the sums and differences of opposite points."""
    builder, n = cell.builder, len(points)
    turn = cell.scaled(sign, cell.type([-1.0, 1.0] * (cell.size // 2)))
    pairs = range(1, (n + 1) // 2)
    sums = [cell.sum(points[j], points[n - j]) for j in pairs]
    turned = [
        builder.fmul(cell.shuffled(builder.fsub(points[j], points[n - j]), [f ^ 1 for f in range(cell.size)]), turn)
        for j in pairs
    ]

    def weighted(vectors: list[Any], weights: list[float]) -> list[Any]:
        kept = ((vector, round(weight, 12)) for vector, weight in zip(vectors, weights, strict=True))
        return [cell.scaled(ir.FloatType()(weight), vector) for vector, weight in kept if weight]

    results = [None] * n
    for k in range(n // 2 + 1):
        angles = [2 * math.pi * j * k / n for j in pairs]
        middle = weighted([points[n // 2]], [(-1) ** k * (1 - n % 2)])
        even = cell.sum(points[0], *middle, *weighted(sums, [math.cos(angle) for angle in angles]))
        odd = weighted(turned, [math.sin(angle) for angle in angles])
        results[k], results[-k] = cell.sum(even, *odd), builder.fsub(even, cell.sum(*odd)) if odd else even
    return results


def _butterflies(_: Any, radix: Any, run: Any, source: Any, target: Any, coming: Any, twiddles: Any, sign: Any) -> Any:
    """One step of decimation in frequency: DFTs of `radix` cells, after steps whose radices' product is `run`.

    `source`, `target` and `coming` are lines of cells, each as (array, first offset, step). A third of `coming` is
    fetched into the cache on the way.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        radix, run, *_, sign = arguments
        part, add, times = Vectors(builder, _AT_ONCE), builder.add, builder.mul
        twiddles, whole = context.make_array(signature.args[5])(context, builder, arguments[5]), radix.type

        def cell(line: int, index: Any) -> Any:
            array, first, step = cgutils.unpack_tuple(builder, arguments[line])
            start = context.make_array(signature.args[line][0])(context, builder, array).data
            return builder.gep(start, [add(first, times(index, step))])

        def emit(size: int, turn: Any | None) -> None:
            """`run` butterflies that share their twiddles. None stands for the first, whose twiddles are 1."""
            done, apart = times(turn, run) if turn else whole(0), builder.sdiv(twiddles.nitems, whole(size))
            with cgutils.for_range(builder, run) as loop:
                first, place = add(done, loop.index), add(times(done, whole(size)), loop.index)
                for j in range(fetched := -(-size // 3)):
                    emit_prefetch(builder, cell(4, add(times(first, whole(fetched)), whole(j))))
                for lane in map(whole, range(0, FLOATS, _AT_ONCE)):
                    cells = (cell(2, add(first, times(apart, whole(j)))) for j in range(size))
                    points = [builder.load(part.address(own, lane), align=4) for own in cells]
                    for k, result in enumerate(_dft(part, points, sign)):
                        if k and turn:
                            twiddle = builder.load(builder.gep(twiddles.data, [times(done, whole(k))]))
                            result = part.times_complex(result, twiddle)
                        builder.store(result, part.address(cell(3, add(place, times(run, whole(k)))), lane), align=4)

        for size in RADICES:
            with builder.if_then(builder.icmp_signed("==", radix, whole(size))):
                emit(size, None)
                with cgutils.for_range(builder, builder.sdiv(twiddles.nitems, times(run, radix)), whole(1)) as turns:
                    emit(size, turns.index)

    return types.void(types.intp, types.intp, source, target, coming, twiddles, types.float32), generate


butterflies: Any = intrinsic(_butterflies)
