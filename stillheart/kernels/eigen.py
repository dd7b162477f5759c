"""Eigenvectors of eight small Hermitian matrices at once, one in each pair of lanes.

At 40 x 40, LAPACK spends most of its time waiting on one scalar after another. Householder's reduction, then the QL
algorithm with explicit shifts: Golub and Van Loan, Matrix Computations, 4th edition, section 8.3.
"""

from typing import Any

import numpy as np

from stillheart.compute import inlined, kernel
from stillheart.kernels.lanes import (
    COMPLEXES,
    FLOATS,
    aligned_zeros,
    conjugate,
    equal,
    full,
    highest,
    joined,
    load,
    maximum,
    reals,
    sqrt,
    store,
    swapped,
    times,
)

_TINY = 1e-15  # of the trace; keeps every length above zero, and its square a normal number
_TOLERANCE = 3e-8
_MOST_SWEEPS = 30


@kernel("(c8[:, :, ::1],)")
def eigen(matrices: Any) -> Any:
    """A = sum_i l_i v_i v_i^H for `matrices` (n, n, 8), each positive semidefinite.

    Returns l (n, 8), in no order, and v (i, n, 8).
    """
    n, given = len(matrices), matrices.view(np.float32)
    trace = full(1e-30)
    for i in range(n):
        trace += reals(load(given, (i * n + i) * FLOATS))
    work, vectors, scale = aligned_zeros(n * n * FLOATS), aligned_zeros(n * n * FLOATS), 1 / trace
    for at in range(0, len(work), FLOATS):
        store(work, at, load(given, at) * scale)
    values, neighbours = aligned_zeros(n * FLOATS), aligned_zeros(n * FLOATS)
    _to_tridiagonal(work, values, neighbours, vectors)
    _to_diagonal(values, neighbours, vectors)
    for at in range(0, len(values), FLOATS):
        store(values, at, load(values, at) * trace)
    return values.reshape(n, FLOATS)[:, ::2].copy(), vectors.view(np.complex64).reshape(n, n, COMPLEXES)


@inlined
def _power(value: Any) -> Any:
    return value * value + swapped(value * value)


@inlined
def _inner(a: Any, start_a: int, b: Any, start_b: int, floats: int) -> Any:
    """sum_j conj(a_j) b_j."""
    straight, crossed = full(0), full(0)
    for j in range(0, floats, FLOATS):
        left, right = load(a, start_a + j), load(b, start_b + j)
        straight += left * right
        crossed += left * swapped(right)
    return joined(straight + swapped(straight), swapped(crossed) - crossed)


@kernel("(f4[::1], f4[::1], f4[::1], f4[::1])")
def _to_tridiagonal(work: Any, diagonal: Any, neighbours: Any, vectors: Any) -> None:
    """A = Q T Q^H with T real, by reflections I - u u^H. Row k of `work` is left holding the k-th u."""
    row = len(diagonal)
    n, pulls, one = row // FLOATS, aligned_zeros(row), joined(1, 0)
    turn = one
    for k in range(n):
        store(diagonal, k * FLOATS, reals(load(work, k * (row + FLOATS))))
        store(vectors, k * (row + FLOATS), turn)
        u, rest = k * (row + FLOATS) + FLOATS, row - (k + 1) * FLOATS
        if not rest:
            break
        first = conjugate(load(work, u)) + one * _TINY
        store(work, u, conjugate(first))
        length, size = sqrt(reals(_inner(work, u, work, u, rest))), sqrt(_power(first))
        scale = 1 / sqrt(length * (length + size))
        for j in range(0, rest, FLOATS):
            store(work, u + j, conjugate(load(work, u + j)) * scale)
        store(work, u, first / size * (length + size) * scale)
        store(neighbours, k * FLOATS, length)
        turn = times(turn, 0 - first / size)
        for i in range(0, rest, FLOATS):
            line, total = u + (i // FLOATS + 1) * row, full(0)
            for j in range(0, rest, FLOATS):
                total += times(load(work, line + j), load(work, u + j))
            store(pulls, i, total)
        half = reals(_inner(work, u, pulls, 0, rest)) * 0.5
        for i in range(0, rest, FLOATS):
            store(pulls, i, load(pulls, i) - half * load(work, u + i))
        for i in range(0, rest, FLOATS):
            line, own, pull = u + (i // FLOATS + 1) * row, load(work, u + i), load(pulls, i)
            for j in range(0, rest, FLOATS):
                change = times(conjugate(load(pulls, j)), own) + times(conjugate(load(work, u + j)), pull)
                store(work, line + j, load(work, line + j) - change)
    for k in range(n - 2, -1, -1):
        u, rest = k * (row + FLOATS) + FLOATS, row - (k + 1) * FLOATS
        for line in range(u + row, len(vectors), row):
            along = _inner(work, u, vectors, line, rest)
            for j in range(0, rest, FLOATS):
                store(vectors, line + j, load(vectors, line + j) - times(load(work, u + j), along))


@kernel("(f4[::1], f4[::1], f4[::1])")
def _to_diagonal(diagonal: Any, neighbours: Any, vectors: Any) -> None:
    """All matrices take the same sweeps of rotations, which do no harm to those that have converged."""
    row = len(diagonal)
    for top in range(0, row - FLOATS, FLOATS):
        for _ in range(_MOST_SWEEPS):
            square = load(neighbours, top) * load(neighbours, top)
            if highest(square) < _TOLERANCE**2:
                break
            gap = (load(diagonal, top + FLOATS) - load(diagonal, top)) * 0.5
            sign = equal(maximum(gap, 0), gap) * 2 - 1
            shift = load(diagonal, top) - square / (gap + sign * (sqrt(gap * gap + square) + _TINY))
            pivot, cosine, sine = load(diagonal, row - FLOATS) - shift, full(1), full(0)
            for i in range(row - 2 * FLOATS, top - 1, -FLOATS):
                beside, own = load(neighbours, i) + _TINY, load(diagonal, i) - shift
                carried, kept, length = cosine * beside, cosine * pivot, sqrt(pivot * pivot + beside * beside)
                store(neighbours, i + FLOATS, sine * length)
                sine, cosine = beside / length, pivot / length
                pivot = cosine * own - sine * carried
                store(diagonal, i + FLOATS, kept + sine * (cosine * carried + sine * own) + shift)
                for at in range(i // FLOATS * row, (i // FLOATS + 1) * row, FLOATS):
                    upper, lower = load(vectors, at), load(vectors, at + row)
                    store(vectors, at, cosine * upper - sine * lower)
                    store(vectors, at + row, sine * upper + cosine * lower)
            store(neighbours, top, sine * pivot)
            store(diagonal, top, cosine * pivot + shift)
