"""The readouts that the moving heart is fitted to and solved from."""

from dataclasses import replace

import numpy as np

from stillheart.chain.scan import Selection
from stillheart.encoding.samples import Samples

_KEPT, _STRICTER = 0.62, 5  # the share of readouts, and the power of their weights; the error is flat from 3 to 6
_GROUP_S, _GROUPS = 0.11, 6  # longer than a shot, whose spokes are neighbours; and in step with no usual beat


def best_readouts(selection: Selection, phase: np.ndarray) -> tuple[Selection, np.ndarray]:
    """Return the readouts of each `phase` (selected readout,) that the breath's field explains best, and their phases.

    The whole beat has three times the data of its rest, so the others would add more blur than they take off noise.
    """
    if selection.weights is None:
        return selection, phase
    least = np.array([np.quantile(selection.weights[phase == c], 1 - _KEPT) for c in range(phase.max() + 1)])
    kept = np.flatnonzero(selection.weights >= least[phase])
    weights = selection.weights[kept]
    stricter = np.maximum(weights**_STRICTER, np.minimum(weights, 0.1))
    return replace(selection.subset(kept), weights=stricter), phase[kept]


def left_out_readouts(selection: Selection) -> np.ndarray:
    """Mark (selected readout,) a sixth of the shots, spread over all phases and breaths, to check a fit against."""
    return np.asarray(selection.scan.times_s[selection.readouts] // _GROUP_S % _GROUPS == 0)


def samples_at(selection: Selection, resolution_mm: float) -> Samples:
    """Return a copy of the samples that this resolution needs, without the body beyond the field of view."""
    samples = selection.samples(resolution_mm)
    if selection.surroundings:
        selection.surroundings.remove_from(samples)
    return samples
