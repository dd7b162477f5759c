"""From a selection to its solved image, for every gadget that makes one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stillheart.chain.context import Context
from stillheart.chain.later_readouts import later_readouts
from stillheart.chain.phase_data import best_readouts, left_out_readouts, samples_at
from stillheart.chain.scan import Selection
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.terms import Grid
from stillheart.errors import TooLittleData
from stillheart.priors import LocalComponents, Prior
from stillheart.recon.coverage import within_coverage
from stillheart.recon.heart.heart_box import HeartBox
from stillheart.recon.heart.moving_heart import CineEstimate, MovingHeart
from stillheart.recon.heart.phase_residual import PhaseData, PhaseSums
from stillheart.recon.still import Method, Solution, solve

MOST_VOXELS = 400_000  # in the heart's box: 2.3 mm in an adult, beyond which one phase's readouts add nothing
_SAME_REST = 0.6  # the share of resting readouts that must still rest


@dataclass
class WarmStart:
    """What a longer part of the scan starts from."""

    still: Solution
    resting: Selection
    """What `still` is made of."""
    cine: CineEstimate | None = None

    def lacks(self, resting: Selection) -> np.ndarray | None:
        """Return which of the selected readouts can be added to `still`, or None if all must be gone through."""
        is_bent = resting.displacement and resting.displacement.deformation
        return later_readouts(self.resting, resting) if self.still.sums and is_bent else None


@dataclass
class Solved:
    """A selection's still image, and its moving heart if it has a beat. It follows the image down the chain."""

    selection: Selection
    still: Solution
    maps_by: MapMethod
    heart: MovingHeart | None = None
    most_voxels: int = MOST_VOXELS
    first_added: int | None = None
    """The first readout that was added to a late pass, if that pass's model of all others still holds."""

    def with_heart(self, most_voxels: int, earlier: CineEstimate | None, context: Context) -> "Solved":
        """Solve every cardiac phase, if the selection has a beat. A late pass's estimate is kept as it is."""
        if (beat := self.selection.beat) is None:
            return self
        heart, prior = self._heart(most_voxels, earlier), LocalComponents(beat.weight)
        if self.first_added is None or heart.estimate is None:
            heart.start(prior, left_out_readouts(best_readouts(self.selection, beat.motion.phase)[0]))
            heart.iterate(prior, beat.iterations)
        assert heart.estimate is not None
        context.record(trust_in_the_motion=heart.estimate.trust.mean((1, 2, 3)).round(2))
        return replace(self, heart=heart, most_voxels=most_voxels)

    def add_to_cine(self, late: CineEstimate | None, prior: Prior) -> bool:
        """Go on from a late pass's cine with just the readouts that it lacks, and tell whether that could be done."""
        if not (late and late.sums and self.first_added and self.heart and self.heart.go_on_from(late)):
            return False
        try:
            self.heart.add(prior, self._phase_data(self._box(self.most_voxels), self.first_added, late.sums))
        except TooLittleData:  # the scan ended before every phase had come again
            return False
        return True

    def _box(self, most_voxels: int) -> HeartBox:
        assert self.selection.beat is not None
        nodes = self.selection.beat.motion.nodes
        return HeartBox.around(nodes.centre_mm, nodes.fov_mm, self._grid).with_at_most(most_voxels)

    def _heart(self, most_voxels: int, earlier: CineEstimate | None) -> MovingHeart:
        assert self.selection.beat is not None
        data = partial(replace(self, heart=None)._phase_data, box := self._box(most_voxels))
        return MovingHeart(data, box, self.selection.beat.motion, earlier)

    def _phase_data(self, box: HeartBox, first_readout: int = 0, before: PhaseSums | None = None) -> PhaseData:
        beat, maps = self.selection.beat, self.still.maps
        assert beat is not None
        assert maps is not None
        used, phase = best_readouts(self.selection, beat.motion.phase)
        if not len(later := np.flatnonzero(used.readouts >= first_readout)):
            raise TooLittleData("no readouts are left for the cine")
        samples = samples_at(used.subset(later), float(box.grid.voxel_mm.min()))
        return PhaseData(samples, phase[later], len(beat.motion.fields_mm), self.still.image, maps, box, before)

    def __getstate__(self) -> dict[str, Any]:
        """Of the heart, only its estimate is saved. Its operators are made again."""
        return vars(self) | {"heart": self.heart and self.heart.estimate}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (estimate := state["heart"]) and (beat := self.selection.beat):
            self.heart = self._heart(self.most_voxels, replace(estimate, fields_mm=beat.motion.fields_mm))

    @property
    def warm_start(self) -> WarmStart:
        """What the same step can go on from."""
        return WarmStart(self.still, self.selection.at_rest(), self.heart.estimate if self.heart else None)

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
    if earlier and np.isin(earlier.resting.readouts, resting.readouts).mean() <= _SAME_REST:
        context.say("the resting phase has changed since the early pass, so this step starts afresh")
        earlier = None
    new, start = earlier.lacks(resting) if earlier else None, earlier.still if earlier else None
    if new is not None:
        resting = _weighty_states(resting.subset(new))
        context.record(readouts_added=len(resting.readouts))
    elif start and start.sums:
        context.say("the last readouts change how the earlier ones count, so all are gone through again")
    job = (resting.samples(), method, maps_by, start, True)
    solver = partial(solve, coarse_iterations=coarse_iterations, precondition=precondition, are_added=new is not None)
    if context.has_cluster and job[0].deformation is None:  # it has no parts, but spares the server
        (still,) = context.compute(solver, [job])
    else:
        still = context.split(solver, *job, context.progress(word))
    del job
    result = Solved(selection, still if context.is_part else replace(still, sums=None), maps_by)
    result.first_added = len(earlier.resting.scan.heads) if earlier and new is not None else None
    return result.with_heart(most_voxels, earlier.cine if earlier else None, context)


def _weighty_states(added: Selection) -> Selection:
    """Each breathing state costs an FFT there and back, and a few readouts of deep breaths change no error."""
    assert added.displacement is not None
    assert added.displacement.deformation is not None
    if added.weights is None:
        return added
    state = added.displacement.deformation.state
    means = np.bincount(state, added.weights) / np.bincount(state).clip(1)
    return added.subset(np.flatnonzero(means[state] >= means.max() / 2))
