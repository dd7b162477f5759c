"""The beating heart at end-expiration."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Items, Plan
from stillheart.chain.series import Series, SeriesSolver
from stillheart.chain.solver import record_convergence, words_for_prior
from stillheart.priors import LogVariation
from stillheart.priors.prior import find_prior
from stillheart.recon.series import Penalties, Recipe
from stillheart.recon.still import solve
from stillheart.solvers.fista import fista

_COPIES = 3.0  # the cine, the last round's, the last iterate at half precision, and its components


class Cine(SeriesSolver):
    """One volume for each cardiac bin, from every breath, with the selection's motion undone."""

    weight: float = Field(0.15, ge=0)
    """Of the prior, in units of the noise of one phase's image."""
    iterations: int = Field(8, ge=1, le=1000)
    """Of FISTA."""

    def plan(self, plan: Plan) -> None:
        self.plan_series(plan, _COPIES)

    def handle(self, bins: Bins, context: Context) -> Items:
        if len(bins.trigger_times_ms) == 1:
            prior, steps = LogVariation(self.weight), self.iterations
            still = solve(bins.samples(), lambda term, start, _: fista(term, prior, steps, start).image)
            yield bins.volume(still.image, "Still")
            return
        binned = replace(bins.binned(), respiratory=np.zeros_like(bins.cardiac), breaths=1)
        recipe = Recipe(Penalties(0, 0, self.weight, find_prior(self.prior)), self.iterations, 0, self.maps, crop=True)
        series = Series(binned, recipe, self.most_voxels, "Cine", context)
        series.finish_start()
        series.add_detail()
        record_convergence(series.start.steps, context)
        for phase, frame in enumerate(series.start.cine):
            volume = bins.frame(series.magnitude(frame, phase, None), 0, phase)
            yield replace(volume, words=(*bins.words, "Cine", *words_for_prior(self)))
