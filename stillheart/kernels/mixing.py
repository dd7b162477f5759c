"""Whitening and compression of arriving readouts, straight into the layout that gridding reads."""

from typing import Any

import numpy as np

from stillheart.compute import kernel, over_range
from stillheart.kernels.lanes import COMPLEXES, FLOATS, full, load, store_first

_RUN = 4  # samples at a time, which keeps the multipliers busy


def mixed_coils_last(data: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """y_nsv = sum_c M_vc x_ncs, for `data` (readout, coil, sample) and `matrix` (new coil, coil), as complex64.

    BLAS takes twice as long over so thin a product.
    """
    if data.shape[2] < _RUN:
        return np.asarray(data.transpose(0, 2, 1) @ matrix.T, np.complex64)
    floats = np.ascontiguousarray(data, np.complex64).view(np.float32)
    mixed = np.empty((len(data), data.shape[2], len(matrix)), np.complex64)
    for first in range(0, len(matrix), COMPLEXES):
        rows, columns = matrix[first : first + COMPLEXES], np.zeros((data.shape[1], 2, COMPLEXES), np.complex64)
        columns[:, 0, : len(rows)], columns[:, 1, : len(rows)] = rows.T, 1j * rows.T
        over_range(
            _mix, len(data), floats, columns.view(np.float32), 2 * first, 2 * len(rows), mixed.view(np.float32),
            least=48,
        )  # fmt: skip
    return mixed


@kernel("(i8, i8, f4[:, :, ::1], f4[:, :, ::1], i8, i8, f4[:, :, ::1])")
def _mix(start: int, stop: int, data: Any, columns: Any, first: int, count: int, mixed: Any) -> None:
    samples, stride = mixed.shape[1:]
    for n in range(start, stop):
        for run in range(0, samples, _RUN):
            sample = min(run, samples - _RUN)
            a, b, c, d = full(0), full(0), full(0), full(0)
            for coil in range(data.shape[1]):
                column, turned = load(columns, 2 * coil * FLOATS), load(columns, (2 * coil + 1) * FLOATS)
                x = data[n, coil, np.uint64(2 * sample) :]
                a += column * x[0] + turned * x[1]
                b += column * x[2] + turned * x[3]
                c += column * x[4] + turned * x[5]
                d += column * x[6] + turned * x[7]
            place = (n * samples + sample) * stride + first
            for step, cell in enumerate((a, b, c, d)):
                store_first(mixed, place + step * stride, count, cell)
