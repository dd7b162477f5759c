"""From samples to a solved image, the same way for every trajectory and every method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.cell_fft import fast_size
from stillheart.encoding.coil_maps import MapMethod, coil_maps
from stillheart.encoding.gridding import Coarse
from stillheart.encoding.operators import (
    CartesianEncoding,
    DeformedEncoding,
    Encoding,
    cartesian_states,
    non_cartesian_encoding,
)
from stillheart.encoding.samples import Samples
from stillheart.encoding.strips import CoilStrips
from stillheart.encoding.trajectory import CartesianLines
from stillheart.errors import StillheartError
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
) -> Solution:
    """Scale the data so that the back-projection's noise is 1, whatever the receiver's gain, and run `method`.

    `earlier` gives a non-Cartesian problem its maps and its start. With a deformation, whose every pass is dear, the
    method then works on a `Linearised` encoding, again and again until the image has settled.
    """
    steps: list[float] = []

    def progress(share: float, step: float) -> None:
        steps.append(step)
        if advance:
            advance(share)

    def run(encoding: Encoding, start: np.ndarray | None) -> np.ndarray:
        scale = np.float32(noise_scale(encoding.back_projection, samples.noise_level() * encoding.noise_gain))
        encoding.back_projection *= 1 / scale
        return method(encoding, None if start is None else start / scale, progress) * scale

    if isinstance(samples.trajectory, CartesianLines):
        lines, encoding = _cartesian(samples, maps_by, workers)
        return Solution(lines.on_image_grid(run(encoding, None)), None, steps)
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


def cartesian_maps(calibration: LineProfiles, method: MapMethod) -> np.ndarray:
    if not calibration.can_calibrate:
        raise StillheartError(
            "the middle of k-space is not fully sampled, so there is no calibration region for coil maps; "
            "`default` gives the zero-filled image"
        )
    return coil_maps(calibration.calibration_images(window=method == "adaptive"), calibration.grid_shape, method)


def _cartesian(samples: Samples, maps_by: MapMethod, workers: Workers) -> tuple[LineProfiles, Encoding]:
    assert isinstance(samples.trajectory, CartesianLines)
    sides = tuple(fast_size(n) for n in samples.trajectory.grid_shape[:2])
    samples = replace(samples, trajectory=samples.trajectory.padded(sides))
    if (bent := samples.deformation) is None:
        trusted, everything = LineProfiles.for_image_and_maps(samples)
        return trusted, CartesianEncoding(trusted, cartesian_maps(everything, maps_by))
    lines = LineProfiles.for_image_and_maps(replace(samples, displacement=None))[1]  # coils do not move
    imaging = (samples if samples.reference is None else samples.subset(np.flatnonzero(~samples.reference))).trusted()
    strips, voxel_mm = CoilStrips(cartesian_maps(lines, maps_by)), lines.grid_voxel_mm(samples.voxel_mm)
    shared = workers.share(strips)
    states = (
        (bent.warp(state, lines.grid_shape, voxel_mm), CartesianEncoding, own, shared, weights)
        for state, own, weights in cartesian_states(imaging)
    )
    return lines, DeformedEncoding(states, workers)
