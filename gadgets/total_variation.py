"""SENSE with total variation in space."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from stillheart.chain.solver import FistaSolver
from stillheart.encoding.data_term import Quadratic
from stillheart.solvers.result import Progress


class TotalVariationGadget(FistaSolver):
    """SENSE with a penalty on the image's gradient. After an early pass it starts from that image."""

    word = "TV"
    renamed: ClassVar[dict[str, str]] = {"rehearsal_iterations": "early_iterations"}

    warm_iterations: int = Field(3, ge=1, le=1000)
    """Of FISTA, after an early pass."""
    early_iterations: int | None = Field(None, ge=1, le=1000)
    """Of FISTA, in an early pass, which must end before the scan does. By default as `iterations`."""
    residual_gain: float = Field(0, ge=0, le=5)
    """Adds this many times the back-projected residual at the end. That undoes smoothing, and brings noise back."""

    def for_a_part(self) -> "TotalVariationGadget":
        return self.model_copy(update={"iterations": self.early_iterations or self.iterations, "residual_gain": 0})

    def method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        image = super().method(encoding, start, progress)
        return image - np.float32(self.residual_gain) * encoding.gradient(image) if self.residual_gain else image
