"""The beating heart at end-expiration."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Earlier, Items, Plan, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.heart.beat import Beat
from stillheart.chain.selection import Beats
from stillheart.chain.series import Series, SeriesSolver
from stillheart.chain.solver import record_convergence, still_bytes, words_for_prior
from stillheart.chain.still import Still, solved
from stillheart.encoding.data_term import Quadratic
from stillheart.priors import LogVariation
from stillheart.priors.prior import find_prior
from stillheart.recon.series import Penalties, Recipe
from stillheart.recon.still import Solution
from stillheart.solvers.fista import fista
from stillheart.solvers.result import Progress

_COPIES = 3.0  # the cine, the last round's, the last iterate at half precision, and its components
_STILL_WEIGHT, _STILL_ITERATIONS, _WARM_ITERATIONS = 0.2, 8, 3  # as for Final


class Cine(SeriesSolver, WorksAhead):
    """One volume for each cardiac bin, from every breath, with the selection's motion undone.

    After a solver that has used the whole beat, it bends that solver's image.
    """

    consumes = (Bins, Beat)

    method: Literal["resolved", "bent"] = "resolved"
    """Solve each phase; or bend one image of all phases to each, and solve only for what that leaves."""
    weight: float = Field(0.15, ge=0)
    """Of the prior, in units of the noise of one phase's image."""
    iterations: int = Field(8, ge=1, le=1000)
    """Of FISTA."""

    def plan(self, plan: Plan) -> None:
        if self.method == "bent" and not plan.is_cartesian:
            plan.use(still_bytes(plan) + plan.volumes * plan.volume_bytes / 2)
        else:
            self.plan_series(plan, _COPIES)

    def for_a_part(self) -> "Cine":
        return self.model_copy(update={"iterations": 0})

    def resume(self, item: Bins | Beat, earlier: Earlier | None, context: Context) -> Resumed:
        beats = Beats.of(item) if self.method == "bent" and isinstance(item, Bins) else None
        still = (
            self._still(beats, earlier.result if earlier else None, context)
            if beats and not beats.is_cartesian
            else None
        )
        if self.iterations:
            yield from self.handle(still.beat if still and still.beat else item, context)
        return still and still.solution

    def handle(self, bins: Bins | Beat, context: Context) -> Items:
        penalties = Penalties(0, 0, self.weight, find_prior(self.prior))
        if isinstance(bins, Beat):
            frames, bins = bins.frames(penalties.on_cine(), self.iterations, context), bins.beats
            bins = replace(bins, words=(), comments=()) if bins.trigger_time_ms is not None else bins
        elif len(bins.trigger_times_ms) == 1:
            yield bins.volume(self._still(bins, None, context).pixels, "Still")
            return
        else:
            binned = replace(bins.binned(), respiratory=np.zeros_like(bins.cardiac), breaths=1)
            recipe = Recipe(penalties, self.iterations, 0, self.maps, crop=True)
            series = Series(binned, recipe, self.most_voxels, "Cine", context)
            series.finish_start()
            series.add_detail()
            record_convergence(series.start.steps, context)
            frames = series.magnitudes(series.start.cine, None)
        for phase, pixels in enumerate(frames):
            yield replace(bins.frame(pixels, 0, phase), words=(*bins.words, "Cine", *words_for_prior(self)))

    def _still(self, bins: Bins, earlier: Solution | None, context: Context) -> Still:
        return solved(bins, _smoothed, "adaptive", earlier, "Still", context)


def _smoothed(term: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
    iterations = _STILL_ITERATIONS if start is None else _WARM_ITERATIONS
    return fista(term, LogVariation(_STILL_WEIGHT), iterations, start, progress).image
