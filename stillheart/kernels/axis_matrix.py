"""A matrix with a few entries in each row, applied along one axis of a volume."""

import functools
from typing import Any

import numpy as np
from scipy import ndimage

from stillheart.compute import kernel, over_range
from stillheart.kernels.lanes import FLOATS, full, load_first, store_first


class AxisMatrix:
    def __init__(self, matrix: np.ndarray) -> None:
        """matrix: (new, old), real."""
        taps = max(int(np.count_nonzero(matrix, axis=1).max()), 1)
        self._columns = np.ascontiguousarray(np.argsort(matrix == 0, axis=1, kind="stable")[:, :taps])
        self._entries = np.take_along_axis(matrix, self._columns, 1).astype(np.float32)

    def apply(self, volume: np.ndarray, axis: int) -> np.ndarray:
        """y[..., i, ...] = sum_j matrix[i, j] x[..., j, ...], in single precision; x is real or complex."""
        volume = np.ascontiguousarray(volume, np.complex64 if np.iscomplexobj(volume) else np.float32)
        result = np.empty((*volume.shape[:axis], len(self._columns), *volume.shape[axis + 1 :]), volume.dtype)
        outer = int(np.prod(volume.shape[:axis]))
        source, target = (x.view(np.float32).reshape(outer, x.shape[axis], -1) for x in (volume, result))
        least = 1 + 100_000 // target.shape[2]
        over_range(_multiply, outer * len(self._columns), self._columns, self._entries, source, target, least=least)
        return result


def linear_shares(places: np.ndarray, size: int) -> np.ndarray:
    """The matrix (place, size) of linear interpolation at `places`, which lie from 0 to size - 1."""
    return (1 - np.abs(places[:, None] - np.arange(size))).clip(0).astype(np.float32)


def sinc_shares(places: np.ndarray, size: int) -> np.ndarray:
    """The same for a windowed sinc of ten taps, on a periodic line."""
    offsets = (places[:, None] - np.arange(size) + size / 2) % size - size / 2
    shares = np.sinc(offsets) * np.sinc(offsets / 5) * (np.abs(offsets) < 5)
    return np.asarray(shares / shares.sum(1, keepdims=True), np.float32)


def interpolated(volume: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    """Linear interpolation of the leading axes, each at its fractional indices in `places`. Edges are repeated."""
    for axis, own in reversed(list(enumerate(places))):  # the largest pass then has the longest runs
        if not np.array_equal(own, np.arange(old := volume.shape[axis])):
            volume = AxisMatrix(linear_shares(own.clip(0, old - 1), old)).apply(volume, axis)
    return volume


def regrid(volume: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same on to `shape`, over the same field of view, keeping voxel N // 2."""
    sides = zip(shape, volume.shape, strict=False)
    return interpolated(volume, [(np.arange(new) - new // 2) * old / new + old // 2 for new, old in sides])


def local_means(volume: np.ndarray, side: int) -> np.ndarray:
    """As `ndimage.uniform_filter`, which takes several times as long."""
    for axis, size in enumerate(volume.shape):
        volume = _mean_matrix(size, side).apply(volume, axis)
    return volume


@functools.cache
def _mean_matrix(size: int, side: int) -> AxisMatrix:
    return AxisMatrix(ndimage.convolve1d(np.eye(size), np.full(side, 1 / side), 0))


def refined(
    coarse: np.ndarray, shape: tuple[int, ...], box: tuple[slice, ...], sides: tuple[int, ...],
    into: tuple[slice, ...] = (slice(None),) * 3,
) -> np.ndarray:  # fmt: skip
    """From `box` of a grid of `sides` to `into` of `shape`, in one field of view. Values fall with a voxel's volume."""
    for axis in (2, 1, 0):
        old, new = sides[axis], shape[axis]
        shares = sinc_shares((np.arange(new)[into[axis]] - new // 2) * old / new + old // 2, old) * (old / new)
        coarse = AxisMatrix(shares[:, box[axis]]).apply(coarse, axis)
    return coarse


@kernel("(i8, i8, i8[:, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, :, ::1])")
def _multiply(start: int, stop: int, columns: Any, entries: Any, source: Any, target: Any) -> None:
    _, old, floats = source.shape
    outer, row = divmod(start, len(columns))
    for run in range(start, stop):
        if floats == 2:  # one complex value would leave the lanes idle
            real, imaginary, line = np.float32(0), np.float32(0), source[outer]
            for tap in range(columns.shape[1]):
                real += entries[row, tap] * line[np.uint64(columns[row, tap]), 0]
                imaginary += entries[row, tap] * line[np.uint64(columns[row, tap]), 1]
            target[outer, row, 0], target[outer, row, 1] = real, imaginary
        for x in range(0, floats if floats != 2 else 0, FLOATS):
            total = full(0)
            for tap in range(columns.shape[1]):
                total += entries[row, tap] * load_first(
                    source, (outer * old + columns[row, tap]) * floats + x, floats - x
                )
            store_first(target, run * floats + x, floats - x, total)
        outer, row = (outer, row + 1) if row + 1 < len(columns) else (outer + 1, 0)
