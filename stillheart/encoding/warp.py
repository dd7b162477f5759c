"""Bending an image by a smooth field, with an exact adjoint."""

import functools
from typing import Any

import numpy as np
from scipy import ndimage

from stillheart.compute import kernel, over_range

_TAPS, _STEPS = 6, 256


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
        self._gain = None if log_gain is None else _interpolated(np.exp(log_gain).astype(np.complex64), self._nodes)
        in_nodes = [np.ptp(place) / max(len(place) - 1, 1) for place in nodes]
        # A later pass moves the place where an earlier one's field is read, so each is looked up that far on.
        self._fields, place = {}, np.indices(sides, np.float32)
        for axis in (2, 1, 0):
            self._fields[axis] = ndimage.map_coordinates(field_voxels[2 - axis], place, np.float32, 1, "nearest")
            place[axis] += self._fields[axis] * in_nodes[axis]

    def forward(self, image: np.ndarray) -> np.ndarray:
        """image: (z, y, x), complex64."""
        moved = functools.reduce(lambda done, axis: self._pass(done, axis, False), (0, 1, 2), image)
        return moved if self._gain is None else np.multiply(moved, self._gain, out=moved)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        image = image if self._gain is None else image * self._gain.conj()
        return functools.reduce(lambda done, axis: self._pass(done, axis, True), (2, 1, 0), image)

    def _pass(self, image: np.ndarray, axis: int, is_adjoint: bool) -> np.ndarray:
        image, result = np.ascontiguousarray(image, np.complex64), np.zeros(image.shape, np.complex64)
        arguments = (axis, is_adjoint, self._fields[axis], *self._nodes, _table(), image, result)
        over_range(_resample, image.shape[1 if axis == 0 else 0], *arguments, least=1 + 50_000 // image[0].size)
        return result


def inverted(field: np.ndarray, node_spacing: np.ndarray) -> np.ndarray:
    """v with v(r) = -u(r - v(r)), which undoes u. Both are (3, z, y, x), in the units of `node_spacing` (x, y, z)."""
    inverse, place = -field, np.indices(field.shape[1:], np.float32)
    for _ in range(4):
        source = place - (inverse / node_spacing.reshape(3, 1, 1, 1))[::-1]
        inverse = -np.stack([ndimage.map_coordinates(part, source, order=1, mode="nearest") for part in field])
    return inverse


def _interpolated(values: np.ndarray, nodes: list[np.ndarray]) -> np.ndarray:
    for place in nodes:
        shares = (1 - np.abs(place - np.arange(len(values))[:, None])).clip(0).astype(np.float32)
        values = np.tensordot(values, shares, (0, 0))
    return values


@functools.cache
def _table() -> np.ndarray:
    offsets = np.arange(_STEPS + 1)[:, None] / _STEPS + _TAPS // 2 - 1 - np.arange(_TAPS)
    weights = np.sinc(offsets) * np.sinc(offsets / (_TAPS / 2))
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


@kernel("(i8, i8, i8, b1, f4[:, :, ::1], f4[::1], f4[::1], f4[::1], f4[:, ::1], c8[:, :, ::1], c8[:, :, ::1])")
def _resample(
    start: int, stop: int, axis: int, is_adjoint: bool, field: Any, nodes_z: Any, nodes_y: Any, nodes_x: Any,
    table: Any, image: Any, result: Any,
) -> None:  # fmt: skip
    depth, height, width = image.shape
    size, stride = image.shape[axis], (height * width, width, 1)[axis]
    source, target = image.ravel().view(np.float32), result.ravel().view(np.float32)
    coarse, places = np.empty(field.shape[2] + 1, np.float32), np.empty(width, np.float32)
    cells, rows = np.empty(width, np.int32), np.empty(width, np.uint32)
    lefts, rights = nodes_x.astype(np.uint32), nodes_x - np.floor(nodes_x)
    one, leap = np.uint64(1), np.uint64(2 * stride)
    for outer in range(start, stop):
        for inner in range(depth if axis == 0 else height):
            z, y = (inner, outer) if axis == 0 else (outer, inner)
            z0, y0 = int(nodes_z[z]), int(nodes_y[y])
            z1, y1 = min(z0 + 1, field.shape[0] - 1), min(y0 + 1, field.shape[1] - 1)
            a, b = nodes_z[z] - np.float32(z0), nodes_y[y] - np.float32(y0)
            for n in range(field.shape[2]):
                near = field[z0, y0, n] + b * (field[z0, y1, n] - field[z0, y0, n])
                coarse[n] = near + a * (field[z1, y0, n] + b * (field[z1, y1, n] - field[z1, y0, n]) - near)
            coarse[-1] = coarse[-2]
            for x in range(width):
                places[x] = coarse[lefts[x]] + rights[x] * (coarse[lefts[x] + one] - coarse[lefts[x]])
            own, along = (z, y, 0)[axis], int(axis == 2)
            for x in range(width):
                place = min(max(np.float32(own + along * x) - places[x], np.float32(0)), np.float32(size - 1))
                cells[x] = np.int32(place) + 1 - _TAPS // 2
                rows[x] = np.int32((place - np.floor(place)) * np.float32(_STEPS) + np.float32(0.5))
            first = (z * height + y) * width
            for x in range(width):
                at, line, cell, row = (
                    np.uint64(2 * (first + x)),
                    first - own * stride + x - along * x,
                    cells[x],
                    rows[x],
                )
                real, imaginary = np.float32(0), np.float32(0)
                if is_adjoint:
                    real, imaginary = source[at], source[at + one]
                other, is_inside = np.uint64(2 * (line + stride * max(cell, 0))), 0 <= cell <= size - _TAPS
                if is_inside and is_adjoint:
                    for tap in range(_TAPS):
                        weight, a, b = table[row, tap], target[other], target[other + one]
                        target[other], target[other + one] = a + weight * real, b + weight * imaginary
                        other += leap
                elif is_inside:
                    for tap in range(_TAPS):
                        real += table[row, tap] * source[other]
                        imaginary += table[row, tap] * source[other + one]
                        other += leap
                else:
                    for tap in range(_TAPS):
                        other = np.uint64(2 * (line + stride * min(max(cell + tap, 0), size - 1)))
                        if is_adjoint:
                            target[other] += table[row, tap] * real
                            target[other + one] += table[row, tap] * imaginary
                        else:
                            real += table[row, tap] * source[other]
                            imaginary += table[row, tap] * source[other + one]
                if not is_adjoint:
                    target[at], target[at + one] = real, imaginary
