"""Whether sums over a part of a scan still hold for the whole, so that only its later readouts need be added."""

import numpy as np

from stillheart.chain.scan import Selection
from stillheart.encoding.samples import some_of
from stillheart.kernels.vectors import norm

_SAME_WEIGHTS = 0.8  # the overlap of the earlier readouts' weights, then and now
_SAME_MODEL_RAD = 0.25  # RMS over those readouts' samples: a shift of a seventh of a voxel
_MOST_NEW = 0.4  # of the earlier readouts. More would leave the earlier image too far from the whole scan's


def later_readouts(part: Selection, whole: Selection) -> np.ndarray | None:
    """Return which of the `whole`'s selected readouts came later, or None if the `part`'s no longer count as they did.

    That is so if any is dropped, or if the whole scan gives them other weights, shifts or gains.
    """
    is_new = whole.readouts >= len(part.scan.heads)
    if not whole.scan.usable[part.readouts].all() or not 0 < is_new.sum() <= _MOST_NEW * len(part.readouts):
        return None
    weights = np.zeros((2, len(whole.scan.heads)))
    for own, selection in zip(weights, (part, whole.subset(np.flatnonzero(~is_new))), strict=True):
        own[selection.readouts] = 1 if selection.weights is None else selection.weights
    if weights.min(0).sum() < _SAME_WEIGHTS * weights.max(0).sum():
        return None
    shared = np.intersect1d(part.readouts, whole.readouts, True, True)[1:]
    before, now = (
        selection.subset(which[some_of(len(which), 300)]).samples(lazy=True).translation_ramps()
        for selection, which in zip((part, whole), shared, strict=True)
    )
    return np.flatnonzero(is_new) if norm(now - before) < _SAME_MODEL_RAD * norm(now) else None
