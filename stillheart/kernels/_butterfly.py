"""The innermost step of `cell_fft`, on a grid cell of up to eight coils as one vector. Offsets count floats.

Numba's cache does not notice edits here: touch cell_fft.py after one.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from stillheart.kernels._stencil import Vectors
from stillheart.kernels.lanes import COMPLEXES, FLOATS

RADICES = (8, 6, 5, 4, 3, 2, 7, 13)


def _dft(cell: Vectors, points: list[Any], sign: Any) -> list[Any]:
    """sum_j x_j exp(sign 2 pi i j k / n) for each k, from the sums and differences of opposite points."""
    builder, n = cell.builder, len(points)
    turn = cell.scaled(sign, cell.type([-1.0, 1.0] * COMPLEXES))
    pairs = range(1, (n + 1) // 2)
    sums = [cell.sum(points[j], points[n - j]) for j in pairs]
    turned = [
        builder.fmul(cell.shuffled(builder.fsub(points[j], points[n - j]), [f ^ 1 for f in range(FLOATS)]), turn)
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


def _butterfly(
    _: Any, radix: Any, work: Any, source: Any, source_step: Any, target: Any, target_step: Any, twiddles: Any,
    twiddle_step: Any, sign: Any,
) -> Any:  # fmt: skip
    """One step of decimation in frequency: a DFT of `radix` cells of `work`, its k-th result times a twiddle."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cell, (radix, _, source, source_step, target, target_step, _, twiddle_step, sign) = (
            Vectors(builder, FLOATS),
            arguments,
        )
        work, twiddles = (context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (1, 6))

        def address(start: Any, step: Any, n: int) -> Any:
            return cell.address(work, builder.add(start, builder.mul(step, step.type(n))))

        for size in RADICES:
            with builder.if_then(builder.icmp_signed("==", radix, radix.type(size))):
                points = [builder.load(address(source, source_step, j), align=4) for j in range(size)]
                for k, result in enumerate(_dft(cell, points, sign)):
                    twiddle = builder.load(builder.gep(twiddles, [builder.mul(twiddle_step, twiddle_step.type(k))]))
                    turned = cell.times_complex(result, twiddle) if k else result
                    builder.store(turned, address(target, target_step, k), align=4)

    whole = types.intp
    return types.void(whole, work, whole, whole, whole, whole, twiddles, whole, types.float32), generate


butterfly: Any = intrinsic(_butterfly)
