"""Accelerated proximal gradient descent."""

import functools
import operator
from collections.abc import Callable

import numpy as np

from stillheart.compute import in_pieces
from stillheart.encoding.operators import Encoding
from stillheart.solvers.sense import Progress, inner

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
    point, momentum, step = image.copy(), 1.0, 1.0
    previous: tuple[np.ndarray, np.ndarray] | None = None
    for iteration in range(iterations):
        gradient = gradient_at(point, encoding)
        if previous is not None:
            step = min(step, _inverse_curvature(*np.sum(in_pieces(_products, point, gradient, *previous), axis=0)))
        previous, descended = (point, gradient), np.empty_like(point)
        in_pieces(functools.partial(_descend, np.float32(step)), point, gradient, descended)
        updated = proximal(descended, step)
        momentum, share = next_momentum(momentum)
        changed, size = np.sum(in_pieces(functools.partial(_carry_on, np.float32(share)), updated, image), axis=0)
        image, point = updated, image
        if progress:
            progress((iteration + 1) / iterations, float(np.sqrt(changed / (size or 1))))
    return image


def _products(point: np.ndarray, gradient: np.ndarray, *previous: np.ndarray) -> tuple[float, float]:
    change = gradient - previous[1]
    return inner(point - previous[0], change), inner(change, change)


def _descend(step: np.float32, point: np.ndarray, gradient: np.ndarray, out: np.ndarray) -> None:
    np.subtract(point, step * gradient, out=out)


def _carry_on(share: np.float32, updated: np.ndarray, image: np.ndarray) -> tuple[float, float]:
    """`image` becomes the next point. Returns the squared norms of the change and of `updated`."""
    change = updated - image
    np.add(updated, share * change, out=image)
    return inner(change, change), inner(updated, updated)


def gradient_at(image: np.ndarray, encoding: Encoding) -> np.ndarray:
    """A^H W (A x - y), (z, y, x), lessened where a deformation crowds voxels."""
    gradient = encoding.normal(image)
    gradient = gradient.copy() if gradient is image else gradient
    in_pieces(operator.isub, gradient, encoding.back_projection)
    if np.ndim(crowding := _crowding(encoding)):
        in_pieces(lambda part, crowded: operator.imul(part, 1 / crowded), gradient, crowding)
    return gradient


def _crowding(encoding: Encoding) -> np.ndarray | np.float32:
    return getattr(encoding, "crowding", np.float32(1))


def safe_step(moved: np.ndarray, gradient_change: np.ndarray) -> float:
    """<d, H d> / <H d, H d>: the inverse of the curvature met along d, weighted towards its largest."""
    return _inverse_curvature(inner(moved, gradient_change), inner(gradient_change, gradient_change))


def _inverse_curvature(along: float, power: float) -> float:
    return max(float(along / power), 0.1) if power > 0 else 1.0


def next_momentum(momentum: float) -> tuple[float, float]:
    """Nesterov's next t, and the share of the last change to carry on."""
    following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
    return float(following), float((momentum - 1) / following)
