"""Total variation in space. Chambolle, J Math Imaging Vis 2004;20:89."""

from typing import Any

import numpy as np

from stillheart.compute import kernel, over_range
from stillheart.priors.prior import Prior

_DUAL_STEP = 1 / 7  # under 2 / ||grad||^2 in 3D


class TotalVariation(Prior):
    """weight x sum_r |grad x(r)|. Its proximal map takes projected gradient steps on the dual.

    The dual is kept between calls, so that a few steps a call suffice inside an iteration.
    """

    edge = np.inf

    def __init__(self, weight: float, iterations: int = 6) -> None:
        self.weight, self._iterations = weight, iterations
        self._dual: np.ndarray | None = None

    def value(self, image: np.ndarray) -> float:
        slopes = (np.diff(image, axis=axis, append=np.take(image, [-1], axis)) for axis in range(3))
        size = np.sqrt(sum(np.square(np.abs(slope), dtype=float) for slope in slopes))
        return self.weight * float(np.sum(size if self.edge == np.inf else self.edge * np.log1p(size / self.edge)))

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        if not self.weight:
            return image
        noisy = np.ascontiguousarray(image, np.complex64).view(np.float32)
        if self._dual is None or self._dual.shape[1:] != noisy.shape:
            self._dual = np.zeros((3, *noisy.shape), np.float32)
        result, limits = np.empty_like(noisy), (np.float32(step * self.weight), np.float32(1 / self.edge))
        for _ in range(self._iterations):
            over_range(_add_divergence, len(noisy), noisy, self._dual, result, least=8)
            over_range(_ascend, len(noisy), result, self._dual, *limits, least=8)
        over_range(_add_divergence, len(noisy), noisy, self._dual, result, least=8)
        return result.view(np.complex64)


class LogVariation(TotalVariation):
    """weight x sum_r e log(1 + |grad x(r)| / e). Noise meets total variation, and a step far above e is let be.

    Total variation takes the same from every edge, and so most from a thin vessel. This is its reweighted form:
    Candes et al., J Fourier Anal Appl 2008;14:877.
    """

    def __init__(self, weight: float, iterations: int = 6, edge: float = 3.0) -> None:
        """`edge`, e, is in the image's units. Noise of 1 seldom gives a gradient over 3."""
        super().__init__(weight, iterations)
        self.edge = edge


@kernel("(i8, i8, f4[:, :, ::1], f4[:, :, :, ::1], f4[:, :, ::1])")
def _add_divergence(start: int, stop: int, noisy: Any, dual: Any, result: Any) -> None:
    """Rows hold real and imaginary parts in turn. The dual is 0 in each axis's last place, which index -1 reaches."""
    for z in range(start, stop):
        for y in range(noisy.shape[1]):
            row, out, along_x = noisy[z, y], result[z, y], dual[2, z, y]
            here_z, before_z, here_y, before_y = dual[0, z, y], dual[0, z - 1, y], dual[1, z, y], dual[1, z, y - 1]
            for x in range(len(row)):
                out[x] = row[x] + here_z[x] - before_z[x] + here_y[x] - before_y[x] + along_x[x]
            for x in range(len(row) - 2):
                out[x + 2] -= along_x[x]


@kernel("(i8, i8, f4[:, :, ::1], f4[:, :, :, ::1], f4, f4)")
def _ascend(start: int, stop: int, image: Any, dual: Any, radius: float, per_edge: float) -> None:
    depth, height, floats = image.shape
    power, slope, step = np.empty(floats, np.float32), np.zeros(floats, np.float32), np.float32(_DUAL_STEP)
    for z in range(start, stop):
        for y in range(height):
            row, next_z, next_y = image[z, y], image[min(z + 1, depth - 1), y], image[z, min(y + 1, height - 1)]
            a, b, c = dual[0, z, y], dual[1, z, y], dual[2, z, y]
            for x in range(floats - 2):
                c[x] += step * (row[x + 2] - row[x])
            for x in range(floats):
                a[x] += step * (next_z[x] - row[x])
                b[x] += step * (next_y[x] - row[x])
                power[x] = a[x] * a[x] + b[x] * b[x] + c[x] * c[x]
            if per_edge:
                for x in range(floats):
                    slope[x] = (next_z[x] - row[x]) ** 2 + (next_y[x] - row[x]) ** 2
                for x in range(floats - 2):
                    slope[x] += (row[x + 2] - row[x]) ** 2
            for x in range(floats // 2):
                own = radius / (np.float32(1) + per_edge * np.sqrt(slope[2 * x] + slope[2 * x + 1]))
                power[2 * x] = power[2 * x + 1] = own / max(own, np.sqrt(power[2 * x] + power[2 * x + 1]))
            for x in range(floats):
                a[x] *= power[x]
                b[x] *= power[x]
                c[x] *= power[x]
