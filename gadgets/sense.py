"""Iterative SENSE."""

import numpy as np
from pydantic import Field

from stillheart.chain.solver import Solver
from stillheart.encoding.data_term import Quadratic
from stillheart.priors.prior import PriorName, find_prior
from stillheart.solvers.admm import admm
from stillheart.solvers.conjugate_gradients import conjugate_gradients
from stillheart.solvers.result import Progress


class Sense(Solver):
    """Least squares with coil maps, by conjugate gradients. Stopping early is its only regularisation by default."""

    word = "SENSE"

    iterations: int = Field(5, ge=1, le=1000)
    """More unfold better and amplify more noise."""
    penalty: float = Field(0, ge=0)
    """Tikhonov weight; the data term's is 1."""
    prior: PriorName | None = None
    """With one, each iteration is a round of ADMM, and `penalty` is not used."""
    weight: float = Field(0.3, ge=0)
    """Of the prior, in units of the image's noise."""

    def method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        if self.prior is None:
            return conjugate_gradients(encoding, self.iterations, self.penalty, progress).image
        return admm(encoding, find_prior(self.prior)(self.weight), self.iterations, start, progress, penalty=1).image
