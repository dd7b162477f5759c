"""A series of cardiac and respiratory bins, on its way from the readouts to the volumes that are sent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from stillheart.chain.context import Context
from stillheart.compute import in_parallel
from stillheart.encoding.fourier import middle
from stillheart.encoding.terms import Grid
from stillheart.kernels.axis_matrix import refined
from stillheart.recon.five_d.beating_box import grown, on_finer_grid, placed, with_fast_sides
from stillheart.recon.five_d.binned import Binned
from stillheart.recon.five_d.fine_detail import FineDetail, GriddedDetail, TwoGrids
from stillheart.recon.five_d.series import Advance, Recipe, Start, stages_of_start
from stillheart.resources import release_freed_memory

_RINGING_VOXELS = 4
_PHASES_AT_ONCE = 2  # one phase's steps leave a core idle between them, and each phase holds several volumes


class Series:
    """A series on its way from the readouts to the volumes that are sent."""

    def __init__(
        self, binned: Binned, recipe: Recipe, most_voxels: int, word: str, context: Context,
        own_grid_iterations: int | None = None, resolution_mm: float | None = None,
    ) -> None:  # fmt: skip
        """`resolution_mm` sets the coarser grid, whatever `most_voxels` is."""
        self._binned, self._context = binned, context
        self.detail: FineDetail | None = None
        self.coarse = binned.at(resolution_mm or binned.resolution_mm(most_voxels, recipe.crop))
        if self.coarse is binned and own_grid_iterations and recipe.pooled_iterations:
            recipe = replace(recipe, pooled_iterations=own_grid_iterations)
        self.advance = progress_in_work(context, word, recipe.work(binned.breaths, binned.phases))
        self._stages = context.split_in_stages(stages_of_start, self.coarse, recipe, self.advance)
        self.start: Start = next(self._stages)
        """The first round's, until `finish_start`."""

    def finish_start(self) -> None:
        """Run the start's remaining rounds."""
        (self.start,) = self._stages

    def soften_breaths(self) -> None:
        """What differs between breaths gets no fine detail, so on two grids it would ring without a Hann window."""
        if self.coarse is not self._binned:
            for axis in (1, 2, 3):
                self.start.breathing = ndimage.convolve1d(self.start.breathing, [0.25, 0.5, 0.25], axis)

    def add_detail(self, late: tuple[GriddedDetail, np.ndarray] | None = None) -> None:
        """Grid the detail that a coarser grid lacks, if there is one. `late` is as for `gridded`."""
        if self.coarse is not self._binned:
            shape = self.coarse.samples.shape
            self._context.say(f"solved on {' x '.join(map(str, shape[::-1]))} voxels; adding the detail")
            self.detail = self._grids.denoised(self.gridded(late))

    def gridded(self, late: tuple[GriddedDetail, np.ndarray] | None = None) -> GriddedDetail:
        """Return the detail of all readouts, or else a `late` pass's with the readouts that it lacks."""
        binned, before = (self._binned.subset(late[1]), late[0]) if late else (self._binned, None)
        release_freed_memory()  # the holes that each grid's arrays leave do not fit those that come next
        gridded = self._context.split(self._grids.gridded, binned, before)
        release_freed_memory()
        return gridded

    @property
    def _grids(self) -> TwoGrids:
        start, fine = self.start, Grid(self._binned.samples.shape, self._binned.samples.voxel_mm)
        return TwoGrids(start.cine, start.maps, start.box, self.coarse.samples.shape, fine, start.beating)

    def magnitude(self, frame: np.ndarray, cardiac: int, respiratory: int | None) -> np.ndarray:
        """A solved frame as a volume, at a bin's place in the breath or else at end-expiration."""
        box, shape = self.start.box, self._binned.samples.shape
        if self.coarse is not self._binned:
            frame, box = refined(frame, shape, box, self.coarse.samples.shape), middle(shape, shape)
        if self.detail:
            frame += self.detail.of_phase(cardiac)
        return self._binned.magnitude(frame, box, respiratory)

    def magnitudes(self, cine: np.ndarray, respiratory: int | None) -> Iterator[np.ndarray]:
        """`magnitude` of each phase in one breath. What does not beat is refined and moved only once."""
        start, binned = self.start, self._binned
        if self.coarse is binned or start.beating is None:
            yield from (self.magnitude(frame, cardiac, respiratory) for cardiac, frame in enumerate(cine))
            return
        shape, sides, mean = binned.samples.shape, self.coarse.samples.shape, cine.mean(0)
        still = refined(mean, shape, start.box, sides) + (self.detail.images[0] if self.detail else 0)
        still = binned.move_to(respiratory, middle(shape, shape))(still)
        beating = placed(start.beating, start.box)
        heart = grown(on_finer_grid(beating, sides, shape), binned.travel_voxels(respiratory) + _RINGING_VOXELS, shape)
        heart = with_fast_sides(heart, shape)
        move, detail = binned.move_to(respiratory, heart), self.detail and self.detail.of_the_beat(heart)
        body = np.abs(still)

        def of_phase(cardiac: int) -> np.ndarray:
            change = refined(cine[cardiac][start.beating] - mean[start.beating], shape, beating, sides, heart)
            change += detail.of_phase(cardiac) if detail else 0
            volume = body.copy()
            np.abs(still[heart] + move(change), out=volume[heart])
            return volume

        for first in range(0, len(cine), _PHASES_AT_ONCE):
            yield from in_parallel(of_phase, range(len(cine))[first : first + _PHASES_AT_ONCE])


def progress_in_work(context: Context, what: str, total: int) -> Advance:
    """Return a callback that adds up pieces of work, and tells the client their share of the `total`."""
    tell, done = context.progress(what), 0

    def advance(work: int) -> None:
        nonlocal done
        done += work
        tell(done / total)

    return advance
