"""The bases of the gadgets that solve for one image."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stillheart.chain.ahead import Earlier, Resumed, WorksAhead
from stillheart.chain.context import Context
from stillheart.chain.coverage import record_coverage
from stillheart.chain.findings import Plot
from stillheart.chain.gadget import Gadget
from stillheart.chain.plan import BUFFER_BYTES, Plan
from stillheart.chain.scan import Selection
from stillheart.chain.still import MOST_VOXELS, Solved, solved
from stillheart.chain.volume import Volume
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.data_term import Quadratic
from stillheart.priors.prior import Prior, PriorName, find_prior
from stillheart.solvers.fista import fista
from stillheart.solvers.result import Progress

_CINE_COPIES = 9  # the estimate, what is explained, the iterates, the trust, and what the prior works on


class Solver(WorksAhead):
    """Subclasses give `method`, and get coil maps, scaling, motion and any trajectory from here."""

    consumes = (Selection,)
    produces = (Volume, Solved)
    word: ClassVar[str]
    """Ends the series' description."""

    maps: MapMethod = "adaptive"
    """How coil sensitivities are estimated."""
    coarse_iterations: int = Field(0, ge=0, le=1000)
    """A Cartesian volume of over 4 million voxels starts from this many at about half the resolution."""
    precondition: bool = False
    """Give a Cartesian scan's lone lines more weight, so that fewer iterations do. Other scans always have that."""

    def method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        """The image (z, y, x). The data term is scaled so that noise in its back-projection is about 1."""
        raise NotImplementedError

    def plan(self, plan: Plan) -> None:
        plan.use(still_bytes(plan))

    def closing_method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        """What takes a Cartesian image from the early pass on to the whole scan. It may be shorter than `method`."""
        return self.method(encoding, start, progress)

    def resume(self, selection: Selection, earlier: Earlier | None, context: Context) -> Resumed:
        start = earlier.result if earlier else None
        method = self.closing_method if start and selection.is_cartesian else self.method
        result = solved(
            selection, method, self.maps, start, self.word, context, self.coarse_iterations, self.precondition
        )
        yield selection.volume(result.at_rest(), self.word, *words_for_prior(self))
        record_convergence(result.still.steps, context)
        record_coverage(selection, context)
        if result.heart:
            yield result
        return result.warm_start


class FistaSolver(Solver):
    """SENSE with any prior, by FISTA. A subclass may give `make_prior`, to use one that has no entry point."""

    prior: PriorName = "total_variation"
    """What the image is expected to be like."""
    weight: float = Field(0.3, ge=0)
    """The prior's weight, in units of the image's noise."""
    iterations: int = Field(10, ge=1, le=1000)
    """How many FISTA iterations are run. More are sharper and slower."""
    warm_iterations: int | None = Field(None, ge=1, le=1000)
    """How many iterations follow a coarser or an earlier image. By default as `iterations`."""
    closing_iterations: int | None = Field(None, ge=1, le=1000)
    """How many follow a Cartesian scan's early pass. By default as `warm_iterations`."""

    @model_validator(mode="after")
    def _uses_the_prior_that_is_named(self) -> Self:
        is_chosen = self.prior != type(self).model_fields["prior"].default
        if is_chosen and not isinstance(self.make_prior(), find_prior(self.prior)):
            raise ValueError(f"prior={self.prior} would not be used, since this gadget makes a prior of its own")
        return self

    def make_prior(self) -> Prior:
        """Return a new prior for one solve."""
        return find_prior(self.prior)(self.weight)

    def method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        iterations = self.iterations if start is None else self.warm_iterations or self.iterations
        return fista(encoding, self.make_prior(), iterations, start, progress).image

    def closing_method(self, encoding: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        closing = self.model_copy(update={"warm_iterations": self.closing_iterations or self.warm_iterations})
        return closing.method(encoding, start, progress)


def still_bytes(plan: Plan, most_voxels: int = MOST_VOXELS) -> float:
    """Return the memory of a solve, with that of the moving heart if the plan has cardiac phases."""
    copies = 1.8 * plan.selected if plan.volumes == 1 else 0.62  # a beat's rest, and then its coarser phases
    volumes = (1 if plan.is_cartesian else 3) * plan.coils + 14
    cines = _CINE_COPIES * plan.volumes * min(most_voxels / plan.voxels, 1) * (plan.volumes > 1)
    return BUFFER_BYTES + plan.data_bytes * copies + plan.volume_bytes * (volumes + cines)


def words_for_prior(gadget: Gadget) -> tuple[str, ...]:
    """The prior's name, where the gadget's own word would suggest another. The logarithm is total variation too."""
    name, field = getattr(gadget, "prior", None), type(gadget).model_fields.get("prior")
    is_usual = field is None or name == field.default or (name, field.default) == ("log_variation", "total_variation")
    return () if is_usual else (str(name),)


def record_convergence(steps: list[float], context: Context) -> None:
    """Plot each iteration's relative change in the report."""
    curve = {"_": (np.arange(len(steps)) + 1, np.array(steps))}
    context.record(Plot("Convergence", "iteration", "relative change", curve, logarithmic=True))
