"""The 5D solver."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Items, Plan
from stillheart.chain.series import Series, SeriesSolver
from stillheart.chain.solver import record_convergence, words_for_prior
from stillheart.priors.prior import find_prior
from stillheart.recon.series import Penalties, Recipe, solve_series
from stillheart.resources import release_freed_memory


class MotionResolved(SeriesSolver):
    """A cine from all breaths, then what differs in each, with total variation along the beat and the breath."""

    cardiac_weight: float = Field(0.25, ge=0)
    """On all bins, in units of the noise of one cardiac phase's image."""
    respiratory_weight: float = Field(0.5, ge=0)
    """In the same units."""
    spatial_weight: float = Field(0.15, ge=0)
    """Of the prior; 0 leaves the published objective."""
    pooled_iterations: int = Field(8, ge=0, le=1000)
    """For the start: one cine from all breaths, plus one change for each respiratory bin."""
    own_grid_iterations: int | None = Field(None, ge=1, le=1000)
    """In place of those, for a volume within `most_voxels`, whose outer k-space is iterated on too."""
    iterations: int = Field(2, ge=0, le=1000)
    """On all bins."""
    preview: bool = True
    """Send a first end-expiratory cine half-way through the start, as the series Preview."""
    crop: bool = True
    """Solve only within the box that holds the body."""

    def plan(self, plan: Plan) -> None:
        # The series, its last iterate at half precision, and the start.
        self.plan_series(plan, 1.5 + 1.5 / plan.breaths)

    def handle(self, bins: Bins, context: Context) -> Items:
        binned = bins.binned()
        context.say(f"solving {binned.breaths} x {binned.phases} volumes")
        penalties = Penalties(self.cardiac_weight, self.respiratory_weight, self.spatial_weight, find_prior(self.prior))
        recipe = Recipe(penalties, self.pooled_iterations, self.iterations, self.maps, self.crop)
        series = Series(binned, recipe, self.most_voxels, "5D", context, self.own_grid_iterations)
        if self.preview and self.pooled_iterations and self.iterations:
            for cardiac, frame in enumerate(series.start.cine):
                pixels = series.magnitude(frame, cardiac, 0)
                yield replace(bins.frame(pixels, 0, cardiac), words=(*bins.words, "Preview"))
        series.finish_start()
        if series.coarse is binned:  # a series of that size is one block, which the start's holes cannot hold
            release_freed_memory()
        frames, steps = context.split(solve_series, series.coarse, series.start, recipe, series.advance)
        series.start.rest = None
        series.add_detail()
        record_convergence(steps, context)
        for respiratory, cardiac in np.ndindex(binned.breaths, binned.phases):
            volume = bins.frame(
                series.magnitude(frames[respiratory, cardiac], cardiac, respiratory), respiratory, cardiac
            )
            yield replace(volume, words=(*volume.words, *words_for_prior(self)))
