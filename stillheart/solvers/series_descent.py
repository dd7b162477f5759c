"""FISTA on a series of volumes, a frame at a time, so that memory does not grow with frames times coils."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stillheart.compute import in_parallel
from stillheart.solvers.proximal import next_momentum, safe_step
from stillheart.solvers.sense import inner
from stillheart.solvers.temporal_variation import shrink_temporal_variation
from stillheart.solvers.total_variation import TotalVariation
from stillheart.workers import HERE, Workers

_SPARSE = np.s_[:, ::5, ::3]  # enough of a volume to watch the step size on
_LARGEST_HALF = float(np.finfo(np.float16).max)


@dataclass(frozen=True)
class Penalties:
    """Weights of total variation, in the units of the frames."""

    cardiac: float
    respiratory: float
    spatial: float


def descend(
    frames: np.ndarray,
    gradient_of: Callable[[int, np.ndarray], np.ndarray],
    penalties: Penalties,
    iterations: int,
    progress: Callable[[float], None],
    shrink: Callable[[np.ndarray, float], None] | None = None,
    workers: Workers = HERE,
) -> None:
    """In place, towards argmin_x sum_f g_f(x_f) + l_c ||D_c x||_1 + l_r ||D_r x||_1 + l_s sum_f TV(x_f).

    frames: contiguous (respiratory, cardiac, z, y, x), complex64, scaled so that noise is about 1.
    `gradient_of(f, x)` is the gradient of g_f, f counting frames in that order; its curvature should be near 1.
    `progress` gets each iteration's relative change. `shrink(frames, step)` replaces the penalties along time.
    Beck and Teboulle, SIAM J Imaging Sci 2009;2:183.
    """
    points = frames.reshape(-1, *frames.shape[2:])
    # The last iterate only steers the momentum, for which half precision is far below the noise.
    earlier = in_parallel(_halved, points)
    momentum, step, seen = 1.0, 1.0, None

    def gradient_step(f: int) -> np.ndarray:
        gradient = gradient_of(f, points[f])
        glimpse = np.stack([points[f][_SPARSE], gradient[_SPARSE]])
        points[f] = TotalVariation(penalties.spatial, 4)(points[f] - np.float32(step) * gradient, step)
        return glimpse

    def carry_on(f: int) -> tuple[float, float]:
        change = points[f] - earlier[f].astype(np.float32).view(np.complex64)
        sizes = inner(change, change), inner(points[f], points[f])
        earlier[f][...] = _halved(points[f])
        points[f] += np.float32(share) * change
        return sizes

    for iteration in range(iterations):
        glimpses = np.stack(workers.each(gradient_step, range(len(points))), 1)
        if shrink:
            shrink(frames, step)
        else:
            shrink_temporal_variation(frames, step * penalties.cardiac, step * penalties.respiratory)
        if seen is not None:
            step = min(step, safe_step(*(glimpses - seen)))
        seen = glimpses
        momentum, share = next_momentum(momentum) if iteration < iterations - 1 else (1, 0)
        changed, size = np.sum(in_parallel(carry_on, range(len(points))), axis=0)
        progress(float(np.sqrt(changed / (size or 1))))


def _halved(image: np.ndarray) -> np.ndarray:
    return image.view(np.float32).clip(-_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
