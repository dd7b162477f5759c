"""3D-PROST. Bustin et al., Magn Reson Med 2019;81:102, sections 2.2 and 2.3."""

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stillheart.encoding.data_term import Quadratic
from stillheart.priors import Patches, TotalVariation
from stillheart.priors.prior import Prior, PriorName, find_prior
from stillheart.solvers.admm import admm
from stillheart.solvers.fista import fista
from stillheart.solvers.result import Progress

_PAPERS_PENALTY, _PAPERS_DUAL_STEP = 0.3, 0.1
_START_WEIGHT = 0.25  # in units of the noise; enough to fill in skipped lines, which is all that a start is for


def first_estimate(encoding: Quadratic, iterations: int, start: np.ndarray | None, progress: Progress) -> np.ndarray:
    """(z, y, x): SENSE with a little total variation, by FISTA."""
    return fista(encoding, TotalVariation(_START_WEIGHT, 3), iterations, start, progress).image


class ProstMethod(BaseModel):
    """PROST's settings. `method` is what `recon.still.solve` takes."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    prior: PriorName = "patches"
    """The paper's, or any other."""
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

    def make_prior(self) -> Prior:
        """Return the patch prior with these parameters."""
        prior = find_prior(self.prior)(self.weight)
        if type(prior) is Patches:  # the paper's threshold does not depend on its penalty
            weight = self.weight * self.penalty / _PAPERS_PENALTY
            return Patches(weight, self.patch, self.window, self.group, self.stride)
        return prior

    def method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        """Solve by ADMM, with the patches' rank as the prior."""
        first = self.start_iterations if start is None else self.warm_iterations
        head_start = first and first / (first + 2 * self.iterations * (self.sense_iterations + 1))  # of the work

        def told(before: float, share: float) -> Progress:
            return lambda done, step: progress(before + share * done, step)

        if head_start:
            start = first_estimate(encoding, first, start, told(0, head_start))
        if start is not None and not self.iterations:
            return start
        return admm(
            encoding, self.make_prior(), self.iterations, start, told(head_start, 1 - head_start), penalty=self.penalty,
            inner_iterations=self.sense_iterations, dual_step=_PAPERS_DUAL_STEP,
        ).image  # fmt: skip
