"""The beating heart at end-expiration."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.chain import Bins, Context, Earlier, Items, Plan, Selection, Volume, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.series import Series
from stillheart.chain.solver import record_convergence, still_bytes, words_for_prior
from stillheart.chain.still import MOST_VOXELS, Solved, WarmStart, solved
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.data_term import Quadratic
from stillheart.priors import LogVariation, Prior
from stillheart.priors.prior import SeriesPriorName, find_prior
from stillheart.priors.temporal_components import for_a_cine
from stillheart.recon.five_d.series import Penalties, Recipe
from stillheart.solvers.fista import fista
from stillheart.solvers.result import Progress

_STILL_WEIGHT, _STILL_ITERATIONS, _WARM_ITERATIONS = 0.2, 8, 3  # as for Final


class Cine(WorksAhead):
    """Send one volume for each cardiac phase, from every breath, with the breath's motion undone.

    After a solver it goes on with the moving heart that gave that solver's image. Otherwise it solves that first.
    """

    consumes = (Bins, Solved)
    produces = (Volume,)

    prior: SeriesPriorName = "local_components"
    """What the cine is expected to be like. A prior in space acts on the beat's mean and principal components."""
    weight: float = Field(0.5, ge=0)
    """The prior's weight, in units of the noise of one phase's image."""
    iterations: int = Field(5, ge=1, le=1000)
    """How many FISTA iterations follow those of `cardiac_motion`. More bring out what no warp explains."""
    maps: MapMethod | None = None
    """How coil sensitivities are estimated. By default as by the solver before, or else `adaptive`."""
    most_voxels: int = Field(MOST_VOXELS, ge=1000)
    """A larger box about the heart is solved on a coarser grid, and takes its finer detail from the resting image."""

    def plan(self, plan: Plan) -> None:
        plan.use(still_bytes(plan, self.most_voxels) + plan.volumes * plan.volume_bytes / 2)

    def resume(self, item: Bins | Solved, earlier: Earlier | None, context: Context) -> Resumed:
        if isinstance(item, Bins) and item.beat is None and len(item.trigger_times_ms) > 1:
            yield from () if context.is_part else self._without_motion(item, context)
            return None
        start = earlier.result if earlier else None
        if context.is_part and isinstance(item, Solved) and not item.still.sums:
            return None
        result = self._solved(item, start, context)
        if not context.is_part:
            yield from self._volumes(result, start, context)
        elif result.heart and result.still.sums:
            result.heart.iterate(self._prior(), self.iterations)
            result.heart.sum_up()
        return result.warm_start

    def _prior(self) -> Prior:
        return for_a_cine(find_prior(self.prior), self.weight)

    def _solved(self, item: Bins | Solved, earlier: WarmStart | None, context: Context) -> Solved:
        selection: Selection
        if isinstance(item, Bins):
            selection, maps = item, self.maps or "adaptive"
        elif self.maps not in (None, item.maps_by):
            selection, maps = item.selection, self.maps
        else:
            return item if item.most_voxels == self.most_voxels else item.with_heart(self.most_voxels, None, context)
        return solved(selection, _smoothed, maps, earlier, "Still", context, most_voxels=self.most_voxels)

    def _volumes(self, result: Solved, earlier: WarmStart | None, context: Context) -> Items:
        bins, steps, tell = result.selection, list[float](), context.progress("Cine")
        assert isinstance(bins, Bins)
        if result.heart is None:
            yield bins.volume(result.at_rest(), "Still")
            return

        def progress(share: float, step: float) -> None:
            steps.append(step)
            tell(share)

        if result.add_to_cine(earlier.cine if earlier else None, self._prior()):
            context.record(goes_on_from_the_late_pass=True)
        else:
            result.heart.iterate(self._prior(), self.iterations, progress)
            record_convergence(steps, context)
        if bins.trigger_time_ms is not None:  # its words describe the resting image
            bins = replace(bins, words=(), comments=())
        yield from self._named(bins, result.cine())

    def _without_motion(self, bins: Bins, context: Context) -> Items:
        """Where `cardiac_motion` seeks none, as in a Cartesian scan, the cine is a 5D series with one breath."""
        binned = replace(bins.binned(), respiratory=np.zeros_like(bins.cardiac), breaths=1)
        penalties = Penalties(0, 0, self.weight, find_prior(self.prior))
        recipe = Recipe(penalties, 2 * self.iterations, 0, self.maps or "adaptive", crop=True)
        series = Series(binned, recipe, self.most_voxels, "Cine", context)
        series.finish_start()
        series.add_detail()
        record_convergence(series.start.steps, context)
        yield from self._named(bins, series.magnitudes(series.start.cine, None))

    def _named(self, bins: Bins, frames: Iterable[np.ndarray]) -> Items:
        for phase, pixels in enumerate(frames):
            yield replace(bins.frame(pixels, 0, phase), words=(*bins.words, "Cine", *words_for_prior(self)))


def _smoothed(term: Quadratic, start: np.ndarray | None, progress: Progress) -> np.ndarray:
    iterations = _STILL_ITERATIONS if start is None else _WARM_ITERATIONS
    return fista(term, LogVariation(_STILL_WEIGHT), iterations, start, progress).image
