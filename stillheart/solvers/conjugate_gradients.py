"""Least squares by conjugate gradients: iterative SENSE. Pruessmann et al., Magn Reson Med 2001;46:638."""

import numpy as np

from stillheart.encoding.data_term import Quadratic
from stillheart.kernels.vectors import inner, norm
from stillheart.solvers.result import Progress, Result


class ConjugateGradients:
    """Solves (N + penalty I) x = b for right-hand sides that change a little from call to call."""

    def __init__(self, encoding: Quadratic, penalty: float, start: np.ndarray | None = None) -> None:
        self._normal, self.penalty = encoding.normal, np.float32(penalty)
        self.image = np.zeros_like(encoding.back_projection) if start is None else start.copy()
        # The system times `image`, kept to save one transform a call.
        self._applied = self.penalty * self.image + (0 if start is None else self._normal(start))

    def solve(self, target: np.ndarray, iterations: int, progress: Progress | None = None) -> np.ndarray:
        residual = target - self._applied
        direction, power = residual.copy(), inner(residual, residual)
        for iteration in range(iterations):
            applied = self._normal(direction)
            applied += self.penalty * direction
            curvature = inner(direction, applied)
            if not curvature > 0:
                break
            step = np.float32(power / curvature)
            self.image += step * direction
            residual -= step * applied
            if progress:
                progress((iteration + 1) / iterations, float(step) * norm(direction) / norm(self.image))
            previous, power = power, inner(residual, residual)
            direction *= np.float32(power / previous)
            direction += residual
        self._applied = target - residual
        return self.image


def conjugate_gradients(
    data_term: Quadratic, iterations: int = 5, penalty: float = 0.0, progress: Progress | None = None,
    with_objectives: bool = False,
) -> Result:  # fmt: skip
    """argmin_x f(x) + penalty/2 ||x||^2: (z, y, x)."""
    scale = np.float32(np.abs(data_term.back_projection).max() or 1)  # keeps squares within single precision
    solver, objectives = ConjugateGradients(data_term, penalty), list[float]()

    def report(share: float, step: float) -> None:
        if with_objectives:
            objectives.append(data_term.value(image := solver.image * scale) + penalty / 2 * inner(image, image))
        if progress:
            progress(share, step)

    return Result(solver.solve(data_term.back_projection / scale, iterations, report) * scale, objectives)
