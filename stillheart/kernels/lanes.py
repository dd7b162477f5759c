"""Sixteen floats, or eight complex values, that a kernel treats as one number.

Numba does not vectorise loops this short, nor those whose arrays might overlap. Lanes are LLVM's vector type: one
register with AVX-512, two with AVX2, four with NEON. They take + - * / with each other and with numbers.
Offsets count the floats of a contiguous array, whatever its shape, and are not checked.

Numba's cache does not notice edits here: touch the files that import this one.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from stillheart.compute import inlined

FLOATS = 16
COMPLEXES = FLOATS // 2
_INT = ir.IntType(32)
_VECTOR, _INDICES = ir.VectorType(ir.FloatType(), FLOATS), ir.VectorType(_INT, FLOATS)
_FAST = ("contract", "reassoc", "nsz")


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _INDICES(order))


def _repeated(builder: Any, scalar: Any) -> Any:
    vector = ir.VectorType(scalar.type, FLOATS)(ir.Undefined)
    return _shuffled(builder, builder.insert_element(vector, scalar, _INT(0)), [0] * FLOATS)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _of_lanes(emit: Callable[..., Any], count: int, result: Any = LANES) -> Any:
    """A function of `count` lanes, for each of which a number may stand."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value if kind is LANES else _repeated(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    def of_one(_: Any, a: Any) -> Any:
        return result(a), generate

    def of_two(_: Any, a: Any, b: Any) -> Any:
        return result(a, b), generate

    return intrinsic((of_one, of_two)[count - 1])


def _overload_operator(symbol: Any, instruction: str) -> None:
    emitted = _of_lanes(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST), 2)
    for form in (symbol, getattr(operator, f"i{symbol.__name__}")):
        overload(form)(lambda a, b: (lambda a, b: emitted(a, b)) if LANES in (a, b) else None)


for _symbol, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _overload_operator(_symbol, _name)


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _most(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[..., Any]) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        for distance in (8, 4, 2, 1):
            vector = combine(builder, vector, _shuffled(builder, vector, [n ^ distance for n in range(FLOATS)]))
        return builder.extract_element(vector, _INT(0))

    return _of_lanes(emit, 1, types.float32)


def _rearrangement(source: Callable[[int], int]) -> Any:
    return _of_lanes(lambda builder, vector: _shuffled(builder, vector, [source(n) for n in range(FLOATS)]), 1)


full = _of_lanes(lambda _, vector: vector, 1)
floor = _of_lanes(lambda builder, vector: _call(builder, f"floor.v{FLOATS}f32", _VECTOR, vector), 1)
sqrt = _of_lanes(lambda builder, vector: _call(builder, f"sqrt.v{FLOATS}f32", _VECTOR, vector), 1)
minimum, maximum = _of_lanes(_least, 2), _of_lanes(_most, 2)
equal = _of_lanes(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("==", a, b), _VECTOR), 2)
lowest, highest = _reduction(_least), _reduction(_most)
swapped, reals, imaginaries = (
    _rearrangement(source) for source in (lambda n: n ^ 1, lambda n: n & ~1, lambda n: n | 1)
)
conjugate = _of_lanes(lambda builder, vector: builder.fmul(vector, _VECTOR([1.0, -1.0] * COMPLEXES)), 1)
joined = _of_lanes(
    lambda builder, a, b: builder.shuffle_vector(a, b, _INDICES([n + n % 2 * FLOATS for n in range(FLOATS)])), 2
)
"""Complex values with the real parts of the first and the imaginary parts of the second."""
plus_places = _of_lanes(
    lambda builder, vector: builder.fadd(vector, _VECTOR([float(n // 2) for n in range(FLOATS)])), 1
)
"""Each complex value's index among the eight is added to both its parts."""


@inlined
def times(a: Any, b: Any) -> Any:
    """The complex product."""
    return a * reals(b) - swapped(a) * conjugate(imaginaries(b))


@inlined
def times_number(a: Any, number: np.complex64) -> Any:
    """The product with one complex number."""
    return a * number.real - swapped(a) * conjugate(full(number.imag))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), _VECTOR.as_pointer())


def _first(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _INDICES(list(range(FLOATS))), _repeated(builder, builder.trunc(count, _INT)))


def _load(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return LANES(array, types.intp), generate


def _store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, LANES), generate


def _load_first(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Touches no memory beyond `count` floats. Any lanes that are left hold 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _address(context, builder, signature, arguments), _first(builder, arguments[2])
        return _call(builder, f"masked.load.v{FLOATS}f32.p0", _VECTOR, address, _INT(4), mask, _VECTOR([0.0] * FLOATS))

    return LANES(array, types.intp, types.intp), generate


def _store_first(_: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """In pieces of 8, 4, 2 and 1 if it must be, since a masked store is slow on AMD's AVX2."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, (count, rest) = _address(context, builder, signature, arguments), arguments[2:]
        with builder.if_else(builder.icmp_signed(">=", count, count.type(FLOATS))) as (whole, part):
            with whole:
                builder.store(rest, address, align=4)
            with part:
                at = builder.bitcast(address, ir.FloatType().as_pointer())
                for size in (8, 4, 2, 1):
                    taken = builder.and_(count, count.type(size))
                    is_taken, piece = builder.icmp_signed("!=", taken, count.type(0)), ir.VectorType(_INT, size)
                    low, high = (builder.shuffle_vector(rest, rest, piece([*range(n, n + size)])) for n in (0, size))
                    with builder.if_then(is_taken):
                        builder.store(low, builder.bitcast(at, low.type.as_pointer()), align=4)
                    at, rest = builder.gep(at, [taken]), builder.select(is_taken, high, low)

    return types.void(array, types.intp, types.intp, LANES), generate


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
load_first: Any = intrinsic(_load_first)
store_first: Any = intrinsic(_store_first)


@inlined
def aligned_zeros(count: int) -> Any:
    """Floats that start on a cache line, so that no lanes straddle two."""
    padded = np.zeros(count + FLOATS, np.float32)
    skip = -np.int64(padded.ctypes.data) % 64 // 4
    return padded[skip : skip + count]
