"""The beating heart at end-expiration."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Gadget, Items, Plan, Volume
from stillheart.chain.series import CINE_COPIES, progress_in_work, series_bytes
from stillheart.chain.solver import record_convergence
from stillheart.encoding.coil_maps import MapMethod
from stillheart.solvers.motion_resolved import Binned, Recipe, separable_start
from stillheart.solvers.series_descent import Penalties


class Cine(Gadget):
    """One volume for each cardiac bin, from every breath, with the selection's motion undone."""

    consumes = (Bins,)
    produces = (Volume,)

    weight: float = Field(0.15, ge=0)
    """Of total variation on the beat's principal components, in units of the noise of one phase's image."""
    iterations: int = Field(8, ge=1, le=1000)
    """Of FISTA."""
    maps: MapMethod = "espirit"
    """How coil sensitivities are estimated."""

    def plan(self, plan: Plan) -> None:
        plan.use(series_bytes(plan, 1.2, 1) + CINE_COPIES * plan.volumes * plan.volume_bytes)
        plan.advice.append("lower binning.cardiac_bins")

    def handle(self, bins: Bins, context: Context) -> Items:
        phases = len(bins.trigger_times_ms)
        binned = Binned(bins.samples(lazy=True), np.zeros_like(bins.cardiac), bins.cardiac, 1, phases)
        recipe = Recipe(Penalties(0, 0, self.weight), self.iterations, 0, self.maps, crop=True)
        told = () if context.has_cluster else (progress_in_work(context, "Cine", recipe.work(1, phases)),)
        (solved,) = context.compute(separable_start, [(binned, recipe, *told)])
        record_convergence(solved.steps, context)
        for phase, frame in enumerate(solved.cine):
            yield replace(bins.frame(binned.magnitude(frame, solved.box, None), 0, phase), words=(*bins.words, "Cine"))
