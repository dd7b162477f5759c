"""The alternating direction method of multipliers. Boyd et al., Found Trends Mach Learn 2011;3:1."""

import numpy as np

from stillheart.encoding.data_term import Quadratic
from stillheart.kernels.vectors import norm
from stillheart.priors import Prior
from stillheart.solvers.conjugate_gradients import ConjugateGradients
from stillheart.solvers.result import Progress, Result


def admm(
    data_term: Quadratic, prior: Prior, iterations: int, start: np.ndarray | None = None,
    progress: Progress | None = None, with_objectives: bool = False, *, penalty: float = 0.3,
    inner_iterations: int = 4, dual_step: float = 1.0,
) -> Result:  # fmt: skip
    """argmin_x f(x) + R(x), split as f(m) + R(w) + penalty/2 ||m - w - u||^2, for images (z, y, x):

        m <- (N + penalty I)^-1 (b + penalty (w + u)), by `inner_iterations` of conjugate gradients
        w <- prox(m - u, 1 / penalty)
        u <- u + dual_step (w - m)

    `start` is the first w, 0 by default. The result is the last w.
    """
    solver = ConjugateGradients(data_term, penalty, start)
    result, multiplier = Result(solver.image.copy()), np.zeros_like(solver.image)
    for iteration in range(1, iterations + 1):
        image = solver.solve(data_term.back_projection + solver.penalty * (result.image + multiplier), inner_iterations)
        previous, result.image = result.image, np.asarray(prior.prox(image - multiplier, 1 / penalty), np.complex64)
        multiplier += np.float32(dual_step) * (result.image - image)
        if with_objectives:
            result.objectives.append(data_term.value(result.image) + prior.value(result.image))
        if progress:
            progress(iteration / iterations, norm(result.image - previous) / (norm(result.image) or 1))
    return result
