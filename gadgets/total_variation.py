"""SENSE with total variation in space."""

import numpy as np
from pydantic import Field

from stillheart.chain.solver import Solver
from stillheart.encoding.operators import Encoding
from stillheart.solvers.proximal import fista, gradient_at
from stillheart.solvers.sense import Progress
from stillheart.solvers.total_variation import TotalVariation


class TotalVariationGadget(Solver):
    """SENSE with a penalty on the image's gradient. After a rehearsal it starts from that image."""

    word = "TV"

    weight: float = Field(0.3, ge=0)
    """In units of the image's noise."""
    iterations: int = Field(10, ge=1, le=1000)
    """Of FISTA."""
    warm_iterations: int = Field(3, ge=1, le=1000)
    """Of FISTA, after a rehearsal."""
    rehearsal_iterations: int | None = Field(None, ge=1, le=1000)
    """Of FISTA, in a rehearsal, which must end before the scan does. By default as `iterations`."""
    residual_gain: float = Field(0, ge=0, le=5)
    """Adds this many times the back-projected residual at the end: fine detail that smoothing took, and some noise."""

    def for_a_part(self) -> "TotalVariationGadget":
        return self.model_copy(update={"iterations": self.rehearsal_iterations or self.iterations, "residual_gain": 0})

    def method(self, encoding: Encoding, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        iterations = self.iterations if start is None else self.warm_iterations
        image = fista(encoding, TotalVariation(self.weight), iterations, start, progress)
        return image - np.float32(self.residual_gain) * gradient_at(image, encoding) if self.residual_gain else image
