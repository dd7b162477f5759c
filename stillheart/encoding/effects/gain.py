"""A complex gain for each readout, as wash-out, eddy currents and a drifting field give."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.terms import Grid, Term


@dataclass(frozen=True)
class Gain:
    """y_n = g_n A_n x."""

    values: np.ndarray
    """g: (readout,), real or complex."""

    def terms(self, term: Term, grid: Grid) -> Iterator[Term]:
        yield replace(term, gains=term.gains * self.values)

    def subset(self, readouts: np.ndarray) -> "Gain":
        return Gain(self.values[readouts])
