"""Accelerated proximal gradient descent."""

from collections.abc import Callable

import numpy as np

from stillheart.encoding.operators import DeformedEncoding, Encoding
from stillheart.solvers.sense import Progress, inner, norm

Proximal = Callable[[np.ndarray, float], np.ndarray]
"""prox(v, t) = argmin_x 1/2 ||x - v||^2 + t R(x). It may overwrite v."""


def fista(
    encoding: Encoding,
    proximal: Proximal,
    iterations: int,
    start: np.ndarray | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """argmin_x 1/2 ||W^(1/2) (A x - y)||^2 + R(x): (z, y, x), complex64.

    Beck and Teboulle, SIAM J Imaging Sci 2009;2:183.
    The step starts at 1, which the encoding's weights allow, and shrinks if the iterates meet more curvature.
    Voxels that a deformation crowds take shorter steps, so that those few do not slow the rest. R counts more there.
    """
    image = encoding.back_projection / _crowding(encoding) if start is None else start.copy()
    point, momentum, step = image, 1.0, 1.0
    previous: tuple[np.ndarray, np.ndarray] | None = None
    for iteration in range(iterations):
        gradient = gradient_at(point, encoding)
        if previous is not None:
            step = min(step, safe_step(point - previous[0], gradient - previous[1]))
        previous = point, gradient
        updated = proximal(point - np.float32(step) * gradient, step)
        momentum, share = next_momentum(momentum)
        change = updated - image
        image, point = updated, updated + np.float32(share) * change
        if progress:
            progress((iteration + 1) / iterations, norm(change) / (norm(image) or 1))
    return image


def gradient_at(image: np.ndarray, encoding: Encoding) -> np.ndarray:
    """A^H W (A x - y), (z, y, x), lessened where a deformation crowds voxels."""
    gradient = encoding.normal(image) - encoding.back_projection
    gradient /= _crowding(encoding)
    return gradient


def _crowding(encoding: Encoding) -> np.ndarray | np.float32:
    return encoding.crowding if isinstance(encoding, DeformedEncoding) else np.float32(1)


def safe_step(moved: np.ndarray, gradient_change: np.ndarray) -> float:
    """<d, H d> / <H d, H d>: the inverse of the curvature met along d, weighted towards its largest."""
    power = inner(gradient_change, gradient_change)
    return max(inner(moved, gradient_change) / power, 0.1) if power > 0 else 1.0


def next_momentum(momentum: float) -> tuple[float, float]:
    """Nesterov's next t, and the share of the last change to carry on."""
    following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
    return float(following), float((momentum - 1) / following)
