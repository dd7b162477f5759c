"""What the iterative reconstruction gadgets share."""

from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from stillheart.chain.ahead import Earlier, Resumed, WorksAhead
from stillheart.chain.context import Context
from stillheart.chain.coverage import record_coverage
from stillheart.chain.findings import Plot
from stillheart.chain.plan import Plan
from stillheart.chain.selection import Selection
from stillheart.chain.volume import Volume
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.operators import Encoding
from stillheart.solvers.problem import solve
from stillheart.solvers.sense import Progress


class Solver(WorksAhead):
    """Subclasses give `method`, and get coil maps, scaling, motion and any trajectory from here."""

    consumes = (Selection,)
    produces = (Volume,)
    word: ClassVar[str]

    maps: MapMethod = "adaptive"
    """How coil sensitivities are estimated."""
    coarse_iterations: int = Field(0, ge=0, le=1000)
    """A Cartesian volume of over 4 million voxels starts from this many at about half the resolution."""

    def method(self, encoding: Encoding, start: np.ndarray | None, progress: Progress) -> np.ndarray:
        """The image (z, y, x). The encoding is scaled so that noise in its back-projection is about 1."""
        raise NotImplementedError

    def plan(self, plan: Plan) -> None:
        data_bytes = plan.data_bytes * plan.selected * 1.8
        plan.use(data_bytes + plan.volume_bytes * ((1 if plan.is_cartesian else 3) * plan.coils + 14))

    def resume(self, selection: Selection, earlier: Earlier | None, context: Context) -> Resumed:
        job = (selection.samples(), self.method, self.maps, earlier and earlier.result, True)
        solver = partial(solve, coarse_iterations=self.coarse_iterations)
        if context.has_cluster and job[0].deformation is None:  # it has no parts, but spares the server
            (solution,) = context.compute(solver, [job])
        else:
            solution = context.split(solver, *job, context.progress(self.word))
        del job
        yield selection.volume(solution.image, self.word)
        record_convergence(solution.steps, context)
        record_coverage(selection, context)
        return solution


def record_convergence(steps: list[float], context: Context) -> None:
    curve = {"_": (np.arange(len(steps)) + 1, np.array(steps))}
    context.record(Plot("Convergence", "iteration", "relative change", curve, logarithmic=True))
