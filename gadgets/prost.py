"""3D-PROST."""

import numpy as np
from pydantic import Field

from stillheart.chain.solver import Solver
from stillheart.encoding.data_term import Quadratic
from stillheart.recon.prost import ProstMethod, first_estimate
from stillheart.solvers.result import Progress


class Prost(ProstMethod, Solver):
    """3D-PROST: alternate between SENSE and low-rank denoising of groups of similar patches."""

    word = "PROST"

    closing_iterations: int | None = Field(None, ge=1, le=1000)
    """After a Cartesian scan's early pass: so many steps of the first estimate, and one denoising. By default, all."""

    def for_a_part(self) -> "Prost":
        first_estimate_alone = {"iterations": 0, "closing_iterations": None}
        return self.model_copy(update=first_estimate_alone) if self.closing_iterations else self

    def closing_method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        if self.closing_iterations is None:
            return self.method(encoding, start, progress)
        image = first_estimate(encoding, self.closing_iterations, start, progress)
        return np.asarray(self.make_prior().prox(image, 1 / self.penalty), np.complex64)
