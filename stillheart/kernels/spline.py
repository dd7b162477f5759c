"""Cubic B-spline interpolation of several volumes at once. Unser, IEEE Signal Process Mag 1999;16:22."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stillheart.compute import in_parallel, inlined, kernel, over_range
from stillheart.kernels.lanes import FLOATS, full, load, store

MOST_VOLUMES = FLOATS
_POLE = np.float32(np.sqrt(3) - 2)
_FIRST_TERMS = 12  # the pole's twelfth power is below single precision


class Spline:
    """As `ndimage.map_coordinates`, which is several times slower, and shares no work between volumes."""

    def __init__(self, volumes: Sequence[np.ndarray]) -> None:
        """Takes the magnitudes of up to `MOST_VOLUMES` of one shape (z, y, x)."""
        (depth, height, width), count = volumes[0].shape, len(volumes)
        self._shape = (depth, height, width, count)
        self._floats = np.empty(depth * height * width * count + FLOATS, np.float32)  # the last load runs over
        self._floats[-FLOATS:] = 0
        coefficients = self._floats[:-FLOATS].reshape(self._shape)

        def fill(z: int) -> None:
            by_column = np.empty((width, count, height), np.float32)  # so that the filter along x has long rows too
            for index, volume in enumerate(volumes):
                by_column[:, index] = np.abs(volume[z]).T
            _prefilter(0, 1, by_column.reshape(width, 1, -1))
            coefficients[z] = by_column.transpose(2, 0, 1)
            _prefilter(0, 1, coefficients[z].reshape(height, 1, -1))

        in_parallel(fill, range(depth))
        over_range(_prefilter, height, coefficients.reshape(depth, height, -1))

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the values (..., volume) at `places` (..., 3), which are indices z, y, x. Outside they are 0."""
        flat, count = np.ascontiguousarray(places, np.float32).reshape(-1, 3), self._shape[3]
        values = np.empty(len(flat) * count + FLOATS, np.float32)
        _sample(self._floats, *self._shape, flat, values)
        return values[:-FLOATS].reshape(*places.shape[:-1], count)


@inlined
def _mirrored(index: int, size: int) -> Any:
    period = max(2 * size - 2, 1)
    return min(index % period, period - index % period)


@kernel("(i8, i8, f4[:, :, ::1])")
def _prefilter(start: int, stop: int, lines: Any) -> None:
    """From values to coefficients along the first axis, in place, for a range of the second."""
    size, _, count = lines.shape
    for row in range(start, stop if size > 1 else start):
        first, power = np.zeros(count, np.float32), np.float32(6)
        for term in range(_FIRST_TERMS):
            first += power * lines[_mirrored(term, size), row]
            power *= _POLE
        lines[0, row] = first
        for n in range(1, size):
            line, before = lines[n, row], lines[n - 1, row]
            for x in range(count):
                line[x] = np.float32(6) * line[x] + _POLE * before[x]
        lines[-1, row] = _POLE / (_POLE * _POLE - np.float32(1)) * (lines[-1, row] + _POLE * lines[-2, row])
        for n in range(size - 2, -1, -1):
            line, after = lines[n, row], lines[n + 1, row]
            for x in range(count):
                line[x] = _POLE * (after[x] - line[x])


@inlined
def _taps(place: Any, size: int, stride: int) -> Any:
    """The offsets and weights of the four nearest coefficients, mirrored at the ends."""
    first = int(place)
    t, last = np.float32(place - np.float32(first)), size - 1
    s, sixth, middle, half = np.float32(1) - t, np.float32(1 / 6), np.float32(2 / 3), np.float32(0.5)
    weights = (
        s * s * s * sixth,
        middle + t * t * (half * t - np.float32(1)),
        middle + s * s * (half * s - np.float32(1)),
        t * t * t * sixth,
    )
    third, fourth = max(last - abs(last - first - 1), 0), max(last - abs(last - first - 2), 0)
    return (stride * min(abs(first - 1), last), stride * first, stride * third, stride * fourth), weights


@inlined
def _along_x(floats: Any, row: int, columns: Any, weights: Any) -> Any:
    near = weights[0] * load(floats, row + columns[0]) + weights[1] * load(floats, row + columns[1])
    return near + (weights[2] * load(floats, row + columns[2]) + weights[3] * load(floats, row + columns[3]))


@kernel("(f4[::1], i8, i8, i8, i8, f4[:, ::1], f4[::1])")
def _sample(floats: Any, depth: int, height: int, width: int, count: int, places: Any, values: Any) -> None:
    """A volume to a lane. What spare lanes store, the next place overwrites."""
    for n in range(len(places)):
        z, y, x, total = places[n, 0], places[n, 1], places[n, 2], full(0)
        if 0 <= x <= width - 1 and 0 <= y <= height - 1 and 0 <= z <= depth - 1:
            planes, along_z = _taps(z, depth, height * width * count)
            (rows, along_y), (columns, along_x) = _taps(y, height, width * count), _taps(x, width, count)
            for i in range(4):
                for j in range(4):
                    total += along_z[i] * along_y[j] * _along_x(floats, planes[i] + rows[j], columns, along_x)
        store(values, n * count, total)
