"""The ADMM of `bart pics` on our own operator, which is ten times as quick. It serves only to tune BART's settings.

Boyd et al., Found Trends Mach Learn 2011;3:1, with circular differences and the over-relaxation that BART 0.8 has.
"""

from collections.abc import Iterator

import numpy as np

from stillheart.encoding.series_term import SeriesTerm
from stillheart.kernels.vectors import inner

_AXES = {"breath": (0,), "beat": (1,), "space": (2, 3, 4)}
_RELAXATION = 1.6


def admm_steps(term: SeriesTerm, settings: dict[str, float]) -> Iterator[np.ndarray]:
    """The series (breath, phase, z, y, x) after each step, for data that `term.unit` has scaled."""
    rho, image = settings["rho"], np.zeros(term.shape, np.complex64)
    split = np.zeros((5, *term.shape), np.complex64)
    dual, normal_of_image = np.zeros_like(split), np.zeros_like(image)

    def gradient(series: np.ndarray, scale: float) -> np.ndarray:
        frames = enumerate(series.reshape(-1, *term.shape[2:]))
        return np.reshape([term.frame_gradient(f, frame, scale) for f, frame in frames], term.shape)

    back_projection = -gradient(image, 1 / term.unit)
    while True:
        wanted = back_projection + rho * sum(_step(split[axis] - dual[axis], axis, -1) for axis in range(5))
        left = wanted - normal_of_image
        direction, power = left.copy(), inner(left, left)
        for _ in range(int(settings["inner"])):
            product = gradient(direction, 0) + rho * sum(_step(_step(direction, a, 1), a, -1) for a in range(5))
            length = power / inner(direction, product)
            image += length * direction
            left -= length * product
            power, before = inner(left, left), power
            direction = left + power / before * direction
        normal_of_image = wanted - left
        for name, axes in _AXES.items():
            for axis in axes:
                dual[axis] += _RELAXATION * _step(image, axis, 1) + (1 - _RELAXATION) * split[axis]
            size = np.sqrt(sum(np.square(np.abs(dual[axis])) for axis in axes))
            kept = 1 - settings[name] / rho / size.clip(settings[name] / rho)
            for axis in axes:
                dual[axis] -= np.multiply(dual[axis], kept, out=split[axis])
        yield image


def _step(series: np.ndarray, axis: int, sign: int) -> np.ndarray:
    """The circular difference along `axis`, or with -1 its adjoint."""
    return series - np.roll(series, sign, axis)
