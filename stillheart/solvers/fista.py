"""Accelerated proximal gradient descent. Beck and Teboulle, SIAM J Imaging Sci 2009;2:183."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from stillheart.compute import in_parallel, in_pieces
from stillheart.kernels.halves import HalvedRows
from stillheart.kernels.vectors import inner
from stillheart.priors import Prior
from stillheart.solvers.result import Progress, Result

_PIECE_VALUES = 60_000  # what stays in the cache
_PROBED_VALUES = 50_000  # of a volume; enough to measure the curvature to a percent
_SHORTEST_STEP = 0.1


class Smooth(Protocol):
    """A data term, of one volume or of a series. `encoding.data_term.Quadratic` describes the methods."""

    def first_guess(self) -> np.ndarray: ...

    def each_gradient(self, image: np.ndarray, visit: Callable[[np.ndarray, np.ndarray], Any]) -> list[Any]: ...

    def value(self, image: np.ndarray) -> float: ...


def fista(
    data_term: Smooth, prior: Prior, iterations: int, start: np.ndarray | None = None,
    progress: Progress | None = None, with_objectives: bool = False,
) -> Result:  # fmt: skip
    """argmin_x f(x) + R(x), for one image (z, y, x) or a series of them.

    The step starts at 1, which the data term's weights allow, and shrinks if the iterates meet more curvature. The work
    is done in place, a volume at a time, so that memory does not grow with frames times coils.
    """
    result = Result(data_term.first_guess() if start is None else np.array(start, np.complex64, order="C"))
    # The last iterate only steers the momentum. For a series, half precision is far below the noise.
    stored: Callable[[np.ndarray], Any] = HalvedRows if result.image.ndim > 3 else np.copy
    last, momentum, step, probed = in_parallel(stored, _pieces(result.image)), 1.0, 1.0, None

    def extrapolate(share: np.float32, item: tuple[int, np.ndarray]) -> tuple[float, float]:
        index, piece = item
        change, size = piece - last[index][:], inner(piece, piece)
        last[index] = stored(piece)
        piece += share * change
        return inner(change, change), size

    for iteration in range(1, iterations + 1):
        probes = np.hstack(data_term.each_gradient(result.image, functools.partial(_descend, np.float32(step))))
        result.image = np.require(prior.prox(result.image, step), np.complex64, ("C", "W"))
        if with_objectives:
            result.objectives.append(data_term.value(result.image) + prior.value(result.image))
        step, probed = step if probed is None else min(step, safe_step(*(probes - probed))), probes
        momentum, share = next_momentum(momentum) if iteration < iterations else (1, 0)
        sizes = in_parallel(functools.partial(extrapolate, np.float32(share)), enumerate(_pieces(result.image)))
        if progress:
            changed, size = np.sum(sizes, axis=0)
            progress(iteration / iterations, float(np.sqrt(changed / (size or 1))))
    return result


def safe_step(moved: np.ndarray, gradient_change: np.ndarray) -> float:
    """<d, H d> / <H d, H d>: the inverse of the curvature met along d, weighted towards its largest."""
    power = inner(gradient_change, gradient_change)
    return max(inner(moved, gradient_change) / power, _SHORTEST_STEP) if power > 0 else 1.0


def next_momentum(momentum: float) -> tuple[float, float]:
    """Nesterov's next t, and the share of the last change to carry on."""
    following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
    return float(following), float((momentum - 1) / following)


def _descend(step: np.float32, volume: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """In place. Returns some of the voxels as they were, and their gradients."""
    some = slice(None, None, volume.size // _PROBED_VALUES // 6 * 6 + 1)  # a stride that shares no factor 2 or 3
    probe = np.stack([volume.reshape(-1)[some], gradient.reshape(-1)[some]])
    in_pieces(lambda part, slope: np.subtract(part, step * slope, out=part), volume, gradient)
    return probe


def _pieces(image: np.ndarray) -> list[np.ndarray]:
    planes = image.reshape(-1, *image.shape[-2:])
    return np.array_split(planes, min(1 + image.size // _PIECE_VALUES, len(planes)))
