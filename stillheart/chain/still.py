"""From a selection to its solved still image, for every gadget that makes one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stillheart.chain.context import Context
from stillheart.chain.heart.beat import Beat, BeatSolution, gains_from_whole_beat, with_whole_beat
from stillheart.chain.scan import Selection
from stillheart.chain.selection import Beats
from stillheart.encoding.coil_maps import MapMethod
from stillheart.recon.coverage import within_coverage
from stillheart.recon.still import Method, Solution, solve

_LEAST_READOUTS = 20  # of a phase


@dataclass
class Still:
    solution: Solution
    pixels: np.ndarray
    """(z, y, x), complex64, to be sent."""
    beat: Beat | None = None


def solved(
    selection: Selection, method: Method, maps_by: MapMethod, earlier: Solution | None, word: str, context: Context,
    coarse_iterations: int = 0, precondition: bool = False,
) -> Still:  # fmt: skip
    """`Beats` are solved at rest first, unless there is an `earlier` solution, and then from every phase.

    That is left out where it would blur the image.
    """
    selection = replace(selection, surroundings=selection.surroundings and selection.surroundings.with_rim())
    beats = selection if isinstance(selection, Beats) and _fills_its_phases(selection) else None
    if isinstance(earlier, BeatSolution) and not (beats and earlier.rests_with(beats)):
        context.say("the resting phase has changed since the early pass, so this step starts afresh")
        earlier = None
    solution, data, is_whole = earlier, None, beats and gains_from_whole_beat(beats)
    if solution is None or not is_whole:
        start = earlier.still if isinstance(earlier, BeatSolution) else earlier
        job = (selection.at_rest().samples(), method, maps_by, start, True)
        solver = partial(solve, coarse_iterations=coarse_iterations, precondition=precondition)
        if context.has_cluster and job[0].deformation is None:  # it has no parts, but spares the server
            (solution,) = context.compute(solver, [job])
        else:
            solution = context.split(solver, *job, context.progress(word))
        del job
    assert solution is not None
    if beats and is_whole:
        solution, data = with_whole_beat(beats, solution, method, context)
    elif beats:
        solution = BeatSolution(solution.image, solution.maps, solution.steps, beats, curvature=solution.curvature)
    pixels = within_coverage(solution.image, selection.scan.k)
    if selection.surroundings and solution.maps is not None:
        pixels = pixels + selection.surroundings.rim_seen_by(solution.maps)
    beat = Beat(beats, solution, data, pixels) if beats and isinstance(solution, BeatSolution) else None
    return Still(solution, pixels, beat)


def _fills_its_phases(beats: Beats) -> bool:
    sizes = np.bincount(beats.cardiac, minlength=len(beats.trigger_times_ms))
    return not beats.is_cartesian and sizes.min() >= _LEAST_READOUTS
