"""The 5D solver."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, PrivateAttr

from stillheart.chain import Bins, Context, Earlier, Items, Plan, Volume, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.early_series import EarlyStart
from stillheart.chain.plan import COMPLEX_BYTES
from stillheart.chain.series import Series
from stillheart.chain.solver import record_convergence, words_for_prior
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.trajectory import lies_on_planes
from stillheart.priors.prior import SeriesPriorName, find_prior
from stillheart.recon.five_d.binned import Binned
from stillheart.recon.five_d.series import Penalties, Recipe, solve_series
from stillheart.resources import release_freed_memory

_OPERATOR_BYTES = 28  # for each sample: its place on the grid, its weight and its phase
_FIXED_BYTES = 200_000_000  # what small solves were measured to need beyond their arrays
# In stacks of spirals, bins alone gave 7% less error than pooled ones at 0.28, and 17% more at 0.15.
# Spokes in 3D did better pooled even at 0.36.
_WELL_FILLED = 0.25
_SPARSE = {"respiratory_weight": 0.5, "pooled_iterations": 8, "iterations": 2, "crop": True}
_FILLED = {"respiratory_weight": 0.05, "pooled_iterations": 0, "iterations": 15, "crop": False}
_LOCAL_SHARE = 4 / 3  # of the spatial weight. In filled bins both priors together gave 3% less error than either


class MotionResolved(WorksAhead):
    """A cine from all breaths, then what differs in each, with total variation along the beat and the breath.

    A stack whose bins each fill a quarter of k-space is solved from those alone, unless `pooled_iterations` is set.
    """

    consumes = (Bins,)
    produces = (Volume,)

    prior: SeriesPriorName = "total_variation"
    """One in space acts on the beat's mean and principal components; one along time acts on the whole cine."""
    maps: MapMethod = "espirit"
    """How coil sensitivities are estimated."""
    most_voxels: int = Field(600_000, ge=1000)
    """A larger volume is iterated on a coarser grid. Gridding then adds the detail of the mean and the beat."""
    cardiac_weight: float = Field(0.25, ge=0)
    """Of total variation along the beat, in units of the noise of one phase's image."""
    respiratory_weight: float | None = Field(None, ge=0)
    """Of total variation along the breath, in the same units. 0.5, or in filled bins 0.05."""
    spatial_weight: float = Field(0.15, ge=0)
    """The weight of `prior`, and in filled bins of `local_components` too; 0 leaves the published objective."""
    pooled_iterations: int | None = Field(None, ge=0, le=1000)
    """How many iterations the start gets: one cine from all breaths, plus a change for each. 8, or in filled bins 0."""
    own_grid_iterations: int | None = Field(None, ge=1, le=1000)
    """How many it gets instead in a volume within `most_voxels`, whose outer k-space is iterated on too."""
    warm_iterations: int = Field(3, ge=1, le=1000)
    """How many it gets instead in a larger volume, when it goes on from the early pass."""
    iterations: int | None = Field(None, ge=0, le=1000)
    """How many iterations then run on all bins. 2, or in filled bins 15."""
    preview: bool = True
    """Send a first end-expiratory cine from the early pass or half-way through the start, as the series Preview."""
    crop: bool | None = None
    """Solve only within the body's box, and let only the heart's box beat. True, or in filled bins false."""

    _early: EarlyStart | None = PrivateAttr(None)

    def plan(self, plan: Plan) -> None:
        copies = 1.5 + 1.5 / plan.breaths  # the series, its last iterate at half precision, and the start
        share = min(self.most_voxels / plan.voxels, 1)
        kept = share if plan.acquisition and plan.acquisition.kind == "spiral" else share ** (1 / 3)
        coarse_data = 2 * kept * plan.readouts * plan.samples * (COMPLEX_BYTES * plan.coils + _OPERATOR_BYTES)
        base = _FIXED_BYTES + coarse_data + share * plan.volume_bytes * (5 * plan.coils + 8)
        each = copies * share * plan.volume_bytes
        plan.use(base + each * plan.volumes)
        if share < 1:
            plan.use(0.4 * plan.data_bytes + plan.volume_bytes * (3 * plan.coils + 14 + share * plan.volumes))
        if 8 <= (fitting := int((plan.allowed_bytes - plan.held_bytes - base) / each)) < plan.volumes:
            plan.advice.insert(0, f"set binning.cardiac_bins times binning.respiratory_bins to {fitting} or less")

    def resume(self, bins: Bins, earlier: Earlier | None, context: Context) -> Resumed:
        step = self.model_copy()
        step._early = earlier.result.carried_to(bins) if earlier else None
        if context.is_part:
            return self._early_start(bins, step._early, context)
        if earlier and not step._early:
            context.say("the breathing or the bins have changed since the early pass, so this step starts afresh")
        yield from step.handle(bins, context)

    def _early_start(self, bins: Bins, before: EarlyStart | None, context: Context) -> EarlyStart | None:
        """The late pass goes on from the one `before`, and grids the fine detail too.

        A volume on its own grid gets no start: it is quickly solved, and needs all readouts in every iteration.
        """
        recipe = replace(self._recipe(binned := bins.binned()), iterations=0)
        if before:
            recipe = replace(recipe, pooled_iterations=self.warm_iterations, earlier=before.start)
        resolution_mm = before.resolution_mm if before else binned.resolution_mm(self.most_voxels, recipe.crop)
        if not (recipe.pooled_iterations and resolution_mm):
            return None
        series = Series(binned, recipe, 0, "5D", context, None, resolution_mm)
        series.finish_start()
        return EarlyStart(series.start, bins, resolution_mm, series.gridded() if before else None)

    def _has_filled_bins(self, binned: Binned) -> bool:
        shape, some = binned.samples.shape, slice(None, None, len(binned.cardiac) // 200 + 1)
        is_small_stack = np.prod(shape) <= self.most_voxels and lies_on_planes(
            binned.samples.trajectory[some], shape[0]
        )
        return bool(is_small_stack and binned.filling() > _WELL_FILLED)

    def _recipe(self, binned: Binned) -> Recipe:
        usual = _FILLED if self.pooled_iterations is None and self._has_filled_bins(binned) else _SPARSE
        own: dict[str, Any] = usual | self.model_dump(include=set(usual), exclude_none=True)
        weights = self.cardiac_weight, own["respiratory_weight"], self.spatial_weight
        local_weight = _LOCAL_SHARE * self.spatial_weight if usual is _FILLED else 0
        penalties = Penalties(*weights, find_prior(self.prior), local_weight)
        return Recipe(penalties, own["pooled_iterations"], own["iterations"], self.maps, own["crop"])

    def handle(self, bins: Bins, context: Context) -> Items:
        recipe, resolution_mm = self._recipe(binned := bins.binned()), None
        context.say(f"solving {binned.breaths} x {binned.phases} volumes")
        late = early.late if (early := self._early) else None
        if early:
            # After a late pass, further pooled iterations change no error. Those on all bins take in the last readouts.
            warm = 0 if late and recipe.iterations else self.warm_iterations
            recipe = replace(recipe, pooled_iterations=warm, earlier=early.start)
            resolution_mm = early.resolution_mm
        series = Series(binned, recipe, self.most_voxels, "5D", context, self.own_grid_iterations, resolution_mm)
        if self.preview and recipe.pools_breaths and recipe.iterations:
            for cardiac, pixels in enumerate(series.magnitudes(series.start.cine, 0)):
                yield replace(bins.frame(pixels, 0, cardiac), words=(*bins.words, "Preview"), role="early")
        series.finish_start()
        series.soften_breaths()
        if series.coarse is binned:  # a series of that size is one block, which the start's holes cannot hold
            release_freed_memory()
        frames, steps = context.split(solve_series, series.coarse, series.start, recipe, series.advance)
        series.start.rest = None
        if late:
            context.record(readouts_added=len(late[1]))
        series.add_detail(late)
        record_convergence(steps, context)
        for respiratory, cine in enumerate(frames):
            for cardiac, pixels in enumerate(series.magnitudes(cine, respiratory)):
                volume = bins.frame(pixels, respiratory, cardiac)
                yield replace(volume, words=(*volume.words, *words_for_prior(self)))
