"""Compressed sensing."""

import numpy as np
from pydantic import Field

from stillheart.chain.solver import Solver
from stillheart.encoding.operators import Encoding
from stillheart.solvers.proximal import fista
from stillheart.solvers.sense import Progress
from stillheart.solvers.wavelets import WaveletShrinkage


class WaveletCs(Solver):
    """SENSE with an l1 penalty on wavelet coefficients."""

    word = "CS"

    weight: float = Field(0.5, ge=0)
    """In units of the image's noise."""
    iterations: int = Field(30, ge=1, le=1000)
    """Of FISTA."""
    warm_iterations: int | None = Field(None, ge=1, le=1000)
    """From a coarser or an earlier image. By default as `iterations`."""

    def method(self, encoding: Encoding, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        iterations = self.iterations if start is None else self.warm_iterations or self.iterations
        return fista(encoding, WaveletShrinkage(self.weight), iterations, start, progress)
