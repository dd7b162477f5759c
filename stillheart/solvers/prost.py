"""3D-PROST. Bustin et al., Magn Reson Med 2019;81:102, sections 2.2 and 2.3."""

from collections.abc import Callable

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stillheart.encoding.operators import Encoding
from stillheart.solvers.patches import denoise_patches
from stillheart.solvers.proximal import fista
from stillheart.solvers.sense import ConjugateGradients, Progress, norm
from stillheart.solvers.total_variation import TotalVariation

# The paper's lambda presumes a scale that it does not state. Here 0.1 puts the threshold at this many times
# the largest singular value that noise alone gives a group.
_THRESHOLD_AT_PAPERS_WEIGHT = 1.0
_START_WEIGHT = 0.25


class ProstMethod(BaseModel):
    """PROST's settings. `method` is what `solvers.problem.solve` takes."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    weight: float = Field(0.1, ge=0)
    """The paper's lambda: singular values up to sqrt(2 lambda) are zeroed, on a scale set by the noise."""
    penalty: float = Field(0.3, gt=0)
    """The paper's mu."""
    iterations: int = Field(4, ge=1, le=100)
    """Outer iterations."""
    sense_iterations: int = Field(3, ge=1, le=100)
    """Conjugate-gradient steps in each."""
    start_iterations: int = Field(30, ge=0, le=1000)
    """Of lightly regularised SENSE for a first estimate; 0 starts from zero, as the paper does."""
    warm_iterations: int = Field(4, ge=0, le=1000)
    """The same, from a coarser or an earlier image."""
    patch: int = Field(5, ge=2, le=9)
    """A patch's side, in voxels."""
    window: int = Field(14, ge=2, le=40)
    """The side of the search, in voxels."""
    group: int = Field(40, ge=2, le=200)
    """Patches in a group."""
    stride: int = Field(5, ge=1)
    """Voxels between reference patches; the paper's 1 takes 125 times as long as 5."""

    def method(self, encoding: Encoding, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        voxels = np.minimum(self.patch, encoding.back_projection.shape).prod()
        threshold = _THRESHOLD_AT_PAPERS_WEIGHT * np.sqrt(self.weight / 0.1) * (np.sqrt(voxels) + np.sqrt(self.group))

        def denoise(image: np.ndarray, iteration: int) -> np.ndarray:
            return denoise_patches(image, threshold, self.patch, self.window, self.group, self.stride, iteration)

        first = self.start_iterations if start is None else self.warm_iterations
        head_start = first / (first + 2 * self.iterations * (self.sense_iterations + 1))  # its share of the work
        if head_start:
            early = lambda share, step: progress(head_start * share, step)  # noqa: E731
            start = fista(encoding, TotalVariation(_START_WEIGHT, 3), first, start, early)
        return prost(
            encoding, denoise, self.penalty, self.iterations, self.sense_iterations, start=start,
            progress=lambda share, step: progress(head_start + (1 - head_start) * share, step),
        )  # fmt: skip


def prost(
    encoding: Encoding,
    denoise: Callable[[np.ndarray, int], np.ndarray],
    penalty: float = 0.3,
    outer_iterations: int = 4,
    inner_iterations: int = 4,
    dual_step: float = 0.1,
    start: np.ndarray | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """ADMM on 1/2 ||A m - y||^2 + lambda ||alpha||_0 + penalty/2 ||m - w - b||^2, w = D alpha (equation 3):

        m <- (A^H A + penalty I)^-1 (A^H y + penalty (w + b))
        w <- denoise(m - b, iteration)
        b <- b + dual_step (w - m)

    With b inside the norm as -b, ascent on it adds w - m, so equation 12 has the right sign.
    `start` is the first w, 0 in the paper. Returns the last w: (z, y, x), complex64.
    """
    solver = ConjugateGradients(encoding, penalty, start)
    denoised = np.zeros_like(encoding.back_projection) if start is None else start
    multiplier = np.zeros_like(denoised)
    for iteration in range(outer_iterations):
        image = solver.solve(encoding.back_projection + np.float32(penalty) * (denoised + multiplier), inner_iterations)
        previous, denoised = denoised, denoise(image - multiplier, iteration)
        multiplier += np.float32(dual_step) * (denoised - image)
        if progress:
            progress((iteration + 1) / outer_iterations, norm(denoised - previous) / (norm(denoised) or 1))
    return denoised
