"""What a step has to show for itself. Only data are kept; the report draws them after the images have left."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stillheart.acquisition.description import Correction
from stillheart.findings.finding import Finding

Curve = tuple[np.ndarray, np.ndarray]


@dataclass
class Plot:
    """One figure, made of whichever layers are given. Keys are the legend's words."""

    title: str
    x_label: str = ""
    y_label: str = ""
    lines: dict[str, Curve] = field(default_factory=dict)
    points: dict[str, Curve] = field(default_factory=dict)
    spans: dict[str, np.ndarray] = field(default_factory=dict)
    """(span, 2) ranges of x to shade."""
    picture: np.ndarray | None = None
    """(row, column), row 0 at the bottom."""
    extent: tuple[float, float, float, float] | None = None
    """The picture's left, right, bottom and top in x and y; without it pixels are square."""
    colour_label: str = ""
    """If given, the picture is in colour with this on its scale."""
    outline: np.ndarray | None = None
    """A mask to draw round on the picture, or labels, each of which gets a colour."""
    logarithmic: bool = False

    @staticmethod
    def traces(times_s: np.ndarray, patient_mm: np.ndarray) -> dict[str, Curve]:
        """Lines for a displacement (time, 3) in patient coordinates."""
        return {name: (times_s, patient_mm[:, axis]) for axis, name in enumerate(("left", "back", "up"))}


@dataclass
class Movie:
    """Planes through the heart, for the report's first page."""

    title: str
    pixels: np.ndarray
    """(phase, plane, row, column) from 0 to 255, with row 0 at the top."""
    labels: np.ndarray
    """Likewise: 1 right ventricle, 2 muscle, 3 left ventricle."""
    edges: tuple[str, ...]
    """The patient's sides at the left, right, top and bottom, if they are known."""
    frame_ms: float
    phases: tuple[int, int]
    """Of end-diastole and end-systole."""


@dataclass
class Findings:
    """Of one step in one run."""

    gadget: str
    numbers: dict[str, object] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)
    reported: list[Finding] = field(default_factory=list)
    seconds: float = 0.0
    peak_memory_bytes: int = 0
    """Of the whole process, while this step ran."""
    corrections: list[Correction] = field(default_factory=list)
    movies: list[Movie] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """The words of what was `reported`."""
        return [finding.text for finding in self.reported]


def all_reported(steps: Iterable[Findings]) -> list[Finding]:
    """Return every step's findings, in the chain's order."""
    return [finding for step in steps for finding in step.reported]
