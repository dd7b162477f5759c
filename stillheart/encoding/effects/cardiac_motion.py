"""The heartbeat, as a deformation for each cardiac phase."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.effects.displacement import Bend
from stillheart.encoding.terms import Grid, Term


@dataclass(frozen=True)
class CardiacMotionField:
    """In phase c, the tissue at r lay at r - u_c(r) at rest. Give it before the breath, which moves the beating heart.

    Pang et al., Magn Reson Med 2014;72:1208.
    """

    fields_mm: np.ndarray
    """u: (phase, 3, z, y, x) along x, y, z. It is 0 at the edges of `nodes`."""
    nodes: Grid
    phase: np.ndarray
    """(readout,)."""

    def bend(self, phase: int) -> Bend:
        """Return the warp from rest to this phase."""
        return Bend(self.fields_mm[phase], self.nodes)

    def terms(self, term: Term, grid: Grid) -> Iterator[Term]:
        for phase in np.unique(self.phase):
            yield replace(
                term, readouts=term.readouts & (self.phase == phase), changes=(*term.changes, self.bend(phase))
            )

    def subset(self, readouts: np.ndarray) -> "CardiacMotionField":
        return replace(self, phase=self.phase[readouts])
