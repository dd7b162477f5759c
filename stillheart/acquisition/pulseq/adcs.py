"""A sequence's readouts: when each is played, with which labels, and where in k-space."""

from dataclasses import dataclass

import numpy as np

LABELS = ("LIN", "PAR", "SEG", "ECO", "REP", "SLC", "AVG", "SET", "PHS", "NAV", "REF", "IMA", "NOISE")
ADC = np.dtype(
    [
        ("samples", "i4"), ("dwell_s", "f8"), ("start_s", "f8"), ("pulse", "i4"), ("pulse_s", "f8"),
        ("slice_mm", "f4"), ("origin", "f8", 3), ("amplitude", "f8", 3), ("course", "i4", 3),
        *((label, "i4") for label in LABELS),
    ]
)  # fmt: skip
"""`pulse` counts the excitations before it, and the last of them peaks at `pulse_s` and excites `slice_mm`."""


@dataclass
class Adcs:
    """Sample j of a readout lies at origin + amplitude x courses[course, j] along each axis, in cycles per metre."""

    table: np.ndarray
    """(readout,) of `ADC`, noise readouts included."""
    courses: np.ndarray
    """(course, sample) in s: the area of a gradient of unit amplitude since its block began."""
    fov_mm: np.ndarray
    """(3,), or empty if the file has no such definition."""
    has_triggers: bool
    """Whether the scanner waits for a heartbeat or a breath, so that the file cannot tell the time."""

    @property
    def is_noise(self) -> np.ndarray:
        """(readout,): by its label, or because nothing has been excited yet."""
        return np.asarray((self.table["NOISE"] > 0) | (self.table["pulse"] == 0))

    def k(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return (readout, sample, 3) for some rows of the table, and `samples` (sample,) or (readout, sample)."""
        along = self.courses[rows["course"][:, None], np.atleast_2d(samples)[..., None]]
        return np.asarray(rows["origin"][:, None] + rows["amplitude"][:, None] * along)
