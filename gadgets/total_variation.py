"""SENSE with total variation in space."""

from pydantic import Field

from stillheart.chain.solver import FistaSolver


class TotalVariationGadget(FistaSolver):
    """SENSE with a penalty on the image's gradient. After an early pass it starts from that image."""

    word = "TV"

    warm_iterations: int = Field(3, ge=1, le=1000)
    """How many FISTA iterations follow an early pass."""
    early_iterations: int | None = Field(None, ge=1, le=1000)
    """How many FISTA iterations an early pass runs; it must end before the scan does. By default as `iterations`."""

    def for_a_part(self) -> "TotalVariationGadget":
        return self.model_copy(update={"iterations": self.early_iterations or self.iterations})
