"""From a selection to its solved image, for every gadget that makes one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stillheart.chain.context import Context
from stillheart.chain.phase_data import best_readouts, left_out_readouts, samples_at
from stillheart.chain.scan import Selection
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.terms import Grid
from stillheart.priors import LocalComponents
from stillheart.recon.coverage import within_coverage
from stillheart.recon.heart.heart_box import HeartBox
from stillheart.recon.heart.moving_heart import CineEstimate, MovingHeart, PhaseData
from stillheart.recon.still import Method, Solution, solve

MOST_VOXELS = 400_000  # in the heart's box: 2.3 mm in an adult, beyond which one phase's readouts add nothing
_SAME_REST = 0.6  # the share of resting readouts that must still rest


@dataclass
class WarmStart:
    """What a longer part of the scan starts from."""

    still: Solution
    readouts: np.ndarray
    """Those that `still` is made of."""
    cine: CineEstimate | None = None


@dataclass
class Solved:
    """A selection's still image, and its moving heart if it has a beat. It follows the image down the chain."""

    selection: Selection
    still: Solution
    maps_by: MapMethod
    heart: MovingHeart | None = None
    most_voxels: int = MOST_VOXELS

    def with_heart(self, most_voxels: int, earlier: CineEstimate | None, context: Context) -> "Solved":
        """Solve every cardiac phase, if the selection has a beat."""
        if (beat := self.selection.beat) is None:
            return self
        (heart, used), prior = self._heart(most_voxels, earlier), LocalComponents(beat.weight)
        heart.start(prior, left_out_readouts(used))
        heart.iterate(prior, beat.iterations)
        assert heart.estimate is not None
        context.record(trust_in_the_motion=heart.estimate.trust.mean((1, 2, 3)).round(2))
        return replace(self, heart=heart, most_voxels=most_voxels)

    def _heart(self, most_voxels: int, earlier: CineEstimate | None) -> tuple[MovingHeart, Selection]:
        assert self.selection.beat is not None
        assert self.still.maps is not None
        motion = self.selection.beat.motion
        used, phase = best_readouts(self.selection, motion.phase)
        box = HeartBox.around(motion.nodes.centre_mm, motion.nodes.fov_mm, self._grid).with_at_most(most_voxels)
        samples = samples_at(used, float(box.grid.voxel_mm.min()))
        data = PhaseData(samples, phase, len(motion.fields_mm), self.still.image, self.still.maps, box)
        return MovingHeart(data, box, motion, earlier), used

    def __getstate__(self) -> dict[str, Any]:
        """Of the heart, only its estimate is saved. Its operators are made again."""
        return vars(self) | {"heart": self.heart and self.heart.estimate}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (estimate := state["heart"]) and (beat := self.selection.beat):
            self.heart = self._heart(self.most_voxels, replace(estimate, fields_mm=beat.motion.fields_mm))[0]

    @property
    def warm_start(self) -> WarmStart:
        """What the same step can go on from."""
        return WarmStart(self.still, self.selection.at_rest().readouts, self.heart.estimate if self.heart else None)

    def at_rest(self) -> np.ndarray:
        """Return the image (z, y, x) to be sent, complex64. With a beat it is the cine's resting frame."""
        beat, image = self.selection.beat, self.still.image
        image = self.heart.at_rest(image, beat.resting_phase) if beat and self.heart else image
        return self._shown(image)

    def cine(self) -> Iterator[np.ndarray]:
        """Yield each phase's magnitude (z, y, x)."""
        assert self.heart is not None
        trajectory, box = self.selection.scan.k, self.heart.box
        shown = self._shown(self.still.image)
        body = np.abs(shown)
        for frame in self.heart.cine(shown, self._grid, trajectory):
            volume = body.copy()
            np.abs(frame, out=volume[box])
            yield volume

    @property
    def _grid(self) -> Grid:
        return Grid(self.selection.scan.geometry.shape, self.selection.scan.geometry.voxel_mm)

    def _shown(self, image: np.ndarray) -> np.ndarray:
        surroundings, maps = self.selection.surroundings, self.still.maps
        rim = surroundings.rim_seen_by(maps) if surroundings and maps is not None else 0
        return within_coverage(image, self.selection.scan.k) + rim


def solved(
    selection: Selection, method: Method, maps_by: MapMethod, earlier: WarmStart | None, word: str, context: Context,
    coarse_iterations: int = 0, precondition: bool = False, most_voxels: int = MOST_VOXELS,
) -> Solved:  # fmt: skip
    """Solve the resting readouts by `method`, and then any other cardiac phases."""
    selection = replace(selection, surroundings=selection.surroundings and selection.surroundings.with_rim())
    resting = selection.at_rest()
    if earlier and np.isin(earlier.readouts, resting.readouts).mean() <= _SAME_REST:
        context.say("the resting phase has changed since the early pass, so this step starts afresh")
        earlier = None
    job = (resting.samples(), method, maps_by, earlier and earlier.still, True)
    solver = partial(solve, coarse_iterations=coarse_iterations, precondition=precondition)
    if context.has_cluster and job[0].deformation is None:  # it has no parts, but spares the server
        (still,) = context.compute(solver, [job])
    else:
        still = context.split(solver, *job, context.progress(word))
    del job
    return Solved(selection, still, maps_by).with_heart(most_voxels, earlier.cine if earlier else None, context)
