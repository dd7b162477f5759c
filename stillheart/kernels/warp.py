"""Bending an image by a smooth field, with an exact adjoint."""

import functools
from typing import Any

import numpy as np
from scipy import ndimage

from stillheart.compute import inlined, kernel, over_range
from stillheart.kernels._stencil import prefetch
from stillheart.kernels.axis_matrix import AxisMatrix, linear_shares
from stillheart.kernels.lanes import (
    FLOATS,
    aligned_zeros,
    conjugate,
    equal,
    floor,
    full,
    highest,
    load,
    load_first,
    lowest,
    maximum,
    minimum,
    plus_places,
    store,
    store_first,
    times,
)

_TAPS = 6
_MARGIN = 2 * FLOATS  # around a row, for the taps and the lanes that pass its ends
_NEGLIGIBLE = 1e-12  # a field's far tails would be subnormal numbers, which take a hundred times as long
_NO_GAIN = np.empty((0, 0, 0), np.float32)


class Warp:
    """(W x)(r) = exp(g(r)) x(r - u(r)), by a windowed sinc along one axis after another. Edges are repeated.

    Three passes of 6 taps cost a twelfth of one pass of 216, and each line's adjoint touches that line alone.
    """

    def __init__(
        self, field_voxels: np.ndarray, shape: tuple[int, ...], nodes: list[np.ndarray] | None = None,
        log_gain: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        """field_voxels: u, (3, z, y, x), along x, y, z, on a coarse grid; shape: of the images.

        `nodes` gives each image index along z, y, x its place on that grid. By default both span one field of view.
        `log_gain` is g, complex, on the same grid; 0 by default.
        """
        sides = field_voxels.shape[1:]
        if nodes is None:
            nodes = [(np.arange(n) - n // 2) * m / n + m // 2 for n, m in zip(shape, sides, strict=True)]
        self._nodes = [np.clip(place, 0, m - 1).astype(np.float32) for place, m in zip(nodes, sides, strict=True)]
        self._gain = _NO_GAIN if log_gain is None else self._along_rows(np.exp(log_gain))
        in_nodes = [np.ptp(place) / max(len(place) - 1, 1) for place in nodes]
        # A later pass moves the place where an earlier one's field is read, so each is looked up that far on.
        self._fields, place = {}, np.indices(sides, np.float32)
        for axis in (2, 1, 0):
            field = ndimage.map_coordinates(field_voxels[2 - axis], place, np.float32, 1, "nearest")
            place[axis] += field * in_nodes[axis]
            self._fields[axis] = self._along_rows(field * (1 + 1j))  # real and imaginary parts move alike

    def forward(self, image: np.ndarray) -> np.ndarray:
        """image: (z, y, x), complex64."""
        return functools.reduce(lambda done, axis: self._pass(done, axis, False), (0, 1, 2), image)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        return functools.reduce(lambda done, axis: self._pass(done, axis, True), (2, 1, 0), image)

    def curvature(self, shape: tuple[int, ...]) -> np.ndarray:
        """|W^H W 1|, (z, y, x): how many voxels each one feeds, at an edge or where organs slide apart."""
        return np.abs(self.adjoint(self.forward(np.ones(shape, np.complex64))))

    def _along_rows(self, coarse: np.ndarray) -> np.ndarray:
        """Complex values on the nodes, interpolated along x alone, as floats."""
        kept = np.where(np.abs(coarse) > _NEGLIGIBLE, coarse, 0).astype(np.complex64)
        return AxisMatrix(linear_shares(self._nodes[2], coarse.shape[2])).apply(kept, 2).view(np.float32)

    def _pass(self, image: np.ndarray, axis: int, is_adjoint: bool) -> np.ndarray:
        source = np.ascontiguousarray(image, np.complex64).view(np.float32)
        result = np.empty(image.shape, np.complex64)
        arguments = (is_adjoint, self._fields[axis], *self._nodes[:2], _polynomials(), source, result.view(np.float32))
        least = 1 + 50_000 // image[0].size
        if axis == 2:
            over_range(_within_rows, len(image), self._gain, *arguments, least=least)
        else:
            over_range(_across_rows, image.shape[1 - axis], axis, *arguments, least=least)
        return result


@functools.cache
def _polynomials() -> np.ndarray:
    """(tap, power): the first three taps' weights in g = fraction - 1/2. The others' are the same in -g."""
    g = np.cos(np.pi * np.arange(6) / 5) / 2  # both ends are among them, so a whole shift is exact
    offsets = g[:, None] + (_TAPS - 1) / 2 - np.arange(_TAPS)
    weights = np.sinc(offsets) * np.sinc(offsets / (_TAPS / 2))
    fitted = np.polynomial.polynomial.polyfit(g, weights / weights.sum(1, keepdims=True), 5)
    return np.ascontiguousarray(fitted.T[:3], np.float32)


@inlined
def _pair(c: Any, g: Any, square: Any) -> Any:
    even, odd = c[0] + square * (c[2] + square * c[4]), g * (c[1] + square * (c[3] + square * c[5]))
    return even + odd, even - odd


@inlined
def _taps(polynomials: Any, own: Any, shift: Any, size: int) -> Any:
    """For each voxel, how far from it the first tap lies, and the six weights."""
    place = minimum(maximum(own - shift, 0), size - 1)
    g = place - floor(place) - 0.5
    a, f = _pair(polynomials[0], g, g * g)
    b, e = _pair(polynomials[1], g, g * g)
    c, d = _pair(polynomials[2], g, g * g)
    return floor(place) - own + (1 - _TAPS // 2), (a, b, c, d, e, f)


@inlined
def _corners(coarse: Any, node_z: float, node_y: float) -> Any:
    """The four rows of nodes around a place, as offsets, and the place's shares of the later ones."""
    (depth, height, floats), z, y = coarse.shape, int(node_z), int(node_y)
    first = (z * height + y) * floats
    return first, floats * (y + 1 < height), height * floats * (z + 1 < depth), node_y - y, node_z - z


@inlined
def _between(coarse: Any, corners: Any, x: int, count: int) -> Any:
    first, next_y, next_z, share_y, share_z = corners
    near, far = load_first(coarse, first + x, count), load_first(coarse, first + next_z + x, count)
    near += share_y * (load_first(coarse, first + next_y + x, count) - near)
    far += share_y * (load_first(coarse, first + next_z + next_y + x, count) - far)
    return near + share_z * (far - near)


_PASS = "b1, f4[:, :, ::1], f4[::1], f4[::1], f4[:, ::1], f4[:, :, ::1], f4[:, :, ::1]"


@kernel(f"(i8, i8, i8, {_PASS})")
def _across_rows(
    start: int, stop: int, axis: int, is_adjoint: bool, field: Any, nodes_z: Any, nodes_y: Any,
    polynomials: Any, image: Any, result: Any,
) -> None:  # fmt: skip
    """The field is smooth, so eight neighbours nearly always take their taps from the same rows."""
    size, floats = image.shape[axis], image.shape[2]
    stride, sheet_stride = image.strides[axis] // 4, image.strides[1 - axis] // 4
    for sheet in range(start, stop):
        for own in range(size if is_adjoint else 0):
            (result[own, sheet] if axis == 0 else result[sheet, own])[:] = 0
        for own in range(size):
            corners = _corners(field, nodes_z[own if axis == 0 else sheet], nodes_y[sheet if axis == 0 else own])
            for x in range(0, floats, FLOATS):
                line, count = sheet * sheet_stride + x, floats - x
                leaps, weights = _taps(polynomials, full(own), _between(field, corners, x, count), size)
                value = load_first(image, line + own * stride, count) if is_adjoint else full(0)
                # Rows along z lie too far apart for the processor to foresee.
                coming = line + min(max(own + int(highest(leaps)) + _TAPS + 1, 0), size - 1) * stride
                prefetch(result if is_adjoint else image, coming)
                prefetch(image if is_adjoint else result, line + min(own + 2, size - 1) * stride)
                for leap in range(int(lowest(leaps)), int(highest(leaps)) + 1):
                    part = value * equal(leaps, leap) if is_adjoint else full(0)
                    for tap in range(_TAPS):
                        other = line + min(max(own + leap + tap, 0), size - 1) * stride
                        if is_adjoint:
                            store_first(result, other, count, load_first(result, other, count) + weights[tap] * part)
                        else:
                            part += weights[tap] * load_first(image, other, count)
                    if not is_adjoint:
                        value += part * equal(leaps, leap)
                if not is_adjoint:
                    store_first(result, line + own * stride, count, value)


@kernel(f"(i8, i8, f4[:, :, ::1], {_PASS})")
def _within_rows(
    start: int, stop: int, gain: Any, is_adjoint: bool, field: Any, nodes_z: Any, nodes_y: Any, polynomials: Any,
    image: Any, result: Any,
) -> None:  # fmt: skip
    _, height, floats = image.shape
    # The adjoint keeps a row for each tap: adding to floats that overlap a recent store would stall the processor.
    length, end = floats + 2 * _MARGIN, _MARGIN + floats
    rows = aligned_zeros(_TAPS * length)
    for z in range(start, stop):
        for y in range(height):
            corners, first = _corners(field, nodes_z[z], nodes_y[y]), (z * height + y) * floats
            if is_adjoint:
                rows[:] = 0
            else:
                for x in range(0, floats, FLOATS):
                    store(rows, _MARGIN + x, load_first(image, first + x, floats - x))
                for n in range(_TAPS):
                    rows[_MARGIN - _TAPS + n], rows[end + n] = image[z, y, n % 2], image[z, y, n % 2 - 2]
            for x in range(0, floats, FLOATS):
                count = floats - x
                own = minimum(plus_places(x // 2), floats // 2 - 1)
                leaps, weights = _taps(polynomials, own, _between(field, corners, x, count), floats // 2)
                value = load_first(image, first + x, count) if is_adjoint else full(0)
                if is_adjoint and gain.size:
                    value = times(value, conjugate(_between(gain, corners, x, count)))
                for leap in range(int(lowest(leaps)), int(highest(leaps)) + 1):
                    part = value * equal(leaps, leap) if is_adjoint else full(0)
                    for tap in range(_TAPS):
                        other = _MARGIN + x + 2 * (leap + tap)
                        if is_adjoint:
                            store(rows, tap * length + other, load(rows, tap * length + other) + weights[tap] * part)
                        else:
                            part += weights[tap] * load(rows, other)
                    if not is_adjoint:
                        value += part * equal(leaps, leap)
                if not is_adjoint:
                    value = times(value, _between(gain, corners, x, count)) if gain.size else value
                    store_first(result, first + x, count, value)
            if is_adjoint:
                for x in range(_MARGIN - FLOATS, end + _TAPS, FLOATS):
                    total = load(rows, x)
                    for tap in range(1, _TAPS):
                        total += load(rows, tap * length + x)
                    store(rows, x, total)
                for n in range(_TAPS):
                    rows[_MARGIN + n % 2] += rows[_MARGIN - _TAPS + n]
                    rows[end - 2 + n % 2] += rows[end + n]
                for x in range(0, floats, FLOATS):
                    store_first(result, first + x, floats - x, load(rows, _MARGIN + x))
