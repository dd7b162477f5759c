"""From samples to one solved image, the same way for every trajectory and every method."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.data_term import Quadratic
from stillheart.encoding.fourier import shifted
from stillheart.encoding.linearised_term import LinearisedDataTerm, ReadoutSums
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.kernels.axis_matrix import refined
from stillheart.kernels.cell_fft import fast_size
from stillheart.kernels.vectors import norm
from stillheart.priors import TotalVariation
from stillheart.recon.calibration import non_cartesian_maps
from stillheart.recon.cartesian.problem import CartesianProblem, Coils
from stillheart.solvers.fista import fista
from stillheart.solvers.result import Progress
from stillheart.workers import HERE, Workers

Method = Callable[[Quadratic, np.ndarray | None, Progress], np.ndarray]
"""Solves a data term whose noise is 1, from a start image if there is one."""

LARGE_VOXELS = 4_000_000  # below this, a coarse start saves less than its set-up costs
_COARSE_SHARE = 0.55  # of each side: a sixth of the voxels, and still most of a variable-density scan's lines
_COARSE_WEIGHT = 0.25  # in units of the noise; enough to fill in skipped lines, which is all that a start is for
_LIGHT_WEIGHT = 0.05  # an image that will be subtracted from its data must keep its edges
_SAME_PLACE_VOXELS = 0.1
_MOST_LINES = 0.85
_SETTLED, _MOST_ROUNDS = 0.25, 4  # a linearisation's error is a fraction of the change, so under noise below this


@dataclass
class Solution:
    """A solved image, with what a later solve can start from."""

    image: np.ndarray
    """(z, y, x), complex64."""
    maps: np.ndarray | None = None
    """Kept only for a later solution to start from."""
    steps: list[float] = field(default_factory=list)
    """Each iteration's change, relative to the image."""
    curvature: np.ndarray | None = field(default=None, kw_only=True)
    """The data term's, for a later solution with the same motion."""
    sums: ReadoutSums | None = field(default=None, kw_only=True)
    """With these, a later solution needs only the readouts that have come since."""


@dataclass
class CartesianSolution(Solution):
    """With what a longer part of the scan starts from."""

    encoded: np.ndarray = field(kw_only=True)
    """The image on the grid of the lines."""
    shifts_mm: np.ndarray = field(kw_only=True)
    """(readout, 3): the heart's, from the place that the image shows."""
    coils: Coils | None = field(default=None, kw_only=True)
    """Kept from a late pass with a deformation."""

    def coils_for(self, samples: Samples) -> Coils | None:
        """Return the kept coil maps, if they were made from most of these readouts."""
        return self.coils if len(self.shifts_mm) >= _MOST_LINES * len(samples.data) else None

    def start_for(self, samples: Samples, voxel_mm: np.ndarray) -> np.ndarray:
        """Moved to where these samples have end-expiration, which later breaths may have changed."""
        now = _heart_shifts_mm(samples)[: len(self.shifts_mm)]
        voxels = np.median(self.shifts_mm[: len(now)] - now, axis=0) / voxel_mm
        return shifted(self.encoded, voxels) if np.abs(voxels).max() > _SAME_PLACE_VOXELS else self.encoded


def _heart_shifts_mm(samples: Samples) -> np.ndarray:
    return samples.displacement.shifts_mm[0] if samples.displacement else np.zeros((len(samples.data), 3))


def solve(
    samples: Samples, method: Method, maps_by: MapMethod = "adaptive", earlier: Solution | None = None,
    keep_maps: bool = False, advance: Callable[[float], None] | None = None, workers: Workers = HERE,
    coarse_iterations: int = 0, precondition: bool = False, are_added: bool = False,
) -> Solution:  # fmt: skip
    """Scale the data so that the back-projection's noise is 1, whatever the receiver's gain, and run `method`.

    `earlier` gives a non-Cartesian problem its maps and its start. With a deformation, whose every pass is dear, the
    method then works on a `LinearisedDataTerm`, again and again until the image has settled. Samples that `are_added`
    are only those that the `sums` of `earlier` lack. A Cartesian problem starts from `earlier` too, or if it is large
    from `coarse_iterations` of total variation at a lower resolution. With `precondition` its lines have their
    `lone_line_gains`.
    """
    steps: list[float] = []

    def progress(share: float, step: float) -> None:
        steps.append(step)
        if advance:
            advance(share)

    def run(data_term: Quadratic, start: np.ndarray | None, method: Method = method) -> np.ndarray:
        unit = data_term.normalise(samples.noise_level())
        return method(data_term, None if start is None else start * (1 / unit), progress) * unit

    def smoothed(data_term: Quadratic, *_: object) -> np.ndarray:
        return fista(data_term, TotalVariation(_COARSE_WEIGHT, 3), coarse_iterations).image

    curvature = earlier.curvature if earlier and samples.deformation else None
    if isinstance(samples.trajectory, CartesianLines):
        problem, start, coils = CartesianProblem(samples, maps_by, workers, precondition), None, None
        shape = problem.lines.grid_shape
        if isinstance(earlier, CartesianSolution):
            start, coils = earlier.start_for(samples, problem.grid.voxel_mm), earlier.coils_for(samples)
        elif coarse_iterations and np.prod(shape) > LARGE_VOXELS:
            coarse = tuple(fast_size(round(_COARSE_SHARE * n)) for n in shape)
            rough = run(problem.data_term(problem.coils(coarse)), None, smoothed)
            start = refined(rough, shape, np.s_[:, :, :], coarse)
        coils = coils or problem.coils(shape)
        image = run(term := problem.data_term(coils, curvature, start if earlier else None), start)
        return CartesianSolution(
            problem.lines.on_image_grid(image), None, steps, curvature=term.curvature, encoded=image,
            shifts_mm=_heart_shifts_mm(samples), coils=coils if earlier and samples.deformation else None,
        )  # fmt: skip
    maps = non_cartesian_maps(samples, maps_by) if earlier is None or earlier.maps is None else earlier.maps
    if earlier is None or samples.deformation is None:
        image = run(term := samples.data_term(maps, workers), earlier.image if earlier else None)
        return Solution(image, maps if keep_maps else None, steps, curvature=term.curvature)
    image = earlier.image
    for _ in range(1 if are_added else _MOST_ROUNDS):
        linearised = LinearisedDataTerm(samples, maps, image, workers, curvature, earlier.sums if are_added else None)
        before, image = image, run(linearised, image)
        if norm(image - before) <= _SETTLED * norm(image):
            break
    return Solution(image, maps if keep_maps else None, steps, curvature=curvature, sums=linearised.sums)


def still_image(samples: Samples, maps: np.ndarray, iterations: int, workers: Workers = HERE) -> np.ndarray:
    """One lightly smoothed image (z, y, x) of all these non-Cartesian samples, in their own units."""
    data_term = samples.data_term(maps, workers)
    unit = data_term.normalise(samples.noise_level())
    return fista(data_term, TotalVariation(_LIGHT_WEIGHT), iterations).image * unit
