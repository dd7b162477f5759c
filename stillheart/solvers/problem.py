"""From samples to a solved image, the same way for every trajectory and every method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.encoding.axis_matrix import refined
from stillheart.encoding.cell_fft import fast_size
from stillheart.encoding.coil_maps import MapMethod, coil_maps
from stillheart.encoding.gridding import Coarse
from stillheart.encoding.operators import Encoding, non_cartesian_encoding
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.solvers.cartesian_problem import CartesianProblem
from stillheart.solvers.cartesian_problem import cartesian_maps as cartesian_maps
from stillheart.solvers.linearised import Linearised
from stillheart.solvers.proximal import fista
from stillheart.solvers.sense import Progress, norm
from stillheart.solvers.total_variation import TotalVariation
from stillheart.workers import HERE, Workers

Method = Callable[[Encoding, np.ndarray | None, Progress], np.ndarray]
"""Solves an encoding whose noise is 1, from a start image if there is one."""

_MODEL_ERROR = 0.015  # of the bright tissue: what motion and imperfect maps add, however little noise there is
_LIGHT_SMOOTHING = 0.05
_SETTLED, _MOST_ROUNDS = 0.25, 4  # a round's relative change
MAP_MATRIX = 32
LARGE_VOXELS = 4_000_000
_COARSE_SHARE, _COARSE_SMOOTHING = 0.55, 0.25  # of each side; in units of the noise


@dataclass
class Solution:
    image: np.ndarray
    """(z, y, x), complex64."""
    maps: np.ndarray | None = None
    """Kept only for a later solution to start from."""
    steps: list[float] = field(default_factory=list)
    """Each iteration's change, relative to the image."""


def solve(
    samples: Samples,
    method: Method,
    maps_by: MapMethod = "adaptive",
    earlier: Solution | None = None,
    keep_maps: bool = False,
    advance: Callable[[float], None] | None = None,
    workers: Workers = HERE,
    coarse_iterations: int = 0,
) -> Solution:
    """Scale the data so that the back-projection's noise is 1, whatever the receiver's gain, and run `method`.

    `earlier` gives a non-Cartesian problem its maps and its start. With a deformation, whose every pass is dear, the
    method then works on a `Linearised` encoding, again and again until the image has settled. A large Cartesian
    problem starts from `coarse_iterations` of total variation at a lower resolution.
    """
    steps: list[float] = []

    def progress(share: float, step: float) -> None:
        steps.append(step)
        if advance:
            advance(share)

    def run(encoding: Encoding, start: np.ndarray | None, method: Method = method) -> np.ndarray:
        scale = np.float32(noise_scale(encoding.back_projection, samples.noise_level() * encoding.noise_gain))
        encoding.back_projection *= 1 / scale
        return method(encoding, None if start is None else start / scale, progress) * scale

    if isinstance(samples.trajectory, CartesianLines):
        problem, start = CartesianProblem(samples, maps_by, workers), None
        if coarse_iterations and np.prod(problem.shape) > LARGE_VOXELS:
            coarse = problem.encoding(tuple(fast_size(round(_COARSE_SHARE * n)) for n in problem.shape))
            smoothing = TotalVariation(_COARSE_SMOOTHING, 3)
            start = run(coarse, None, lambda own, *_: fista(own, smoothing, coarse_iterations))
            start = refined(start, problem.shape, np.s_[:, :, :], start.shape)
            del coarse, smoothing
        return Solution(problem.lines.on_image_grid(run(problem.encoding(problem.shape), start, method)), None, steps)
    maps = non_cartesian_maps(samples, maps_by) if earlier is None or earlier.maps is None else earlier.maps
    if earlier is None or samples.deformation is None:
        image = run(non_cartesian_encoding(samples, maps, workers), earlier.image if earlier else None)
    else:
        image = earlier.image
        for _ in range(_MOST_ROUNDS):
            before, image = image, run(Linearised(samples, maps, image, workers), image)
            if norm(image - before) <= _SETTLED * norm(image):
                break
    return Solution(image, maps if keep_maps else None, steps)


def still_image(samples: Samples, maps: np.ndarray, iterations: int, workers: Workers = HERE) -> np.ndarray:
    """One lightly smoothed image (z, y, x) of all these non-Cartesian samples, in their own units."""
    encoding = non_cartesian_encoding(samples, maps, workers)
    noise = noise_scale(encoding.back_projection, samples.noise_level() * encoding.noise_gain)
    return fista(encoding, TotalVariation(_LIGHT_SMOOTHING * noise), iterations)


def noise_scale(image: np.ndarray, noise_sigma: float) -> float:
    """The level below which detail in `image` cannot be trusted: its noise, and a share of its bright tissue."""
    bright = float(np.percentile(np.abs(image.ravel()[:: image.size // 200_000 * 2 + 1]), 99))
    return float(np.hypot(noise_sigma, _MODEL_ERROR * bright)) or 1.0


def non_cartesian_maps(samples: Samples, method: MapMethod) -> np.ndarray:
    """From the middle of k-space, which spokes and spirals sample fully. Coils do not move, so motion is left in."""
    resolution_mm = float(samples.fov_mm.max()) / MAP_MATRIX
    coarse = Coarse(replace(samples, displacement=None), resolution_mm, window=float(method == "adaptive"))
    return coil_maps(coarse.images(), samples.shape, method)
