"""The one description of a scan that every step reads."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stillheart.encoding.trajectory import PolarLaw
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.findings.finding import Cause
from stillheart.mrd.clock import SIEMENS_TICK_MS
from stillheart.mrd.header import EncodingSpace
from stillheart.mrd.messages import IMAGE_COUNTERS

Kind = Literal["cartesian", "radial", "spiral", "other", "epi"]
Calibration = Literal["embedded", "separate", "interleaved"]


@dataclass(frozen=True)
class Correction:
    """Something that was taken otherwise than the stream said, or that is missing from it."""

    finding: str
    evidence: str
    parameter: str = ""
    """What settles it."""
    is_warning: bool = True
    """False for what is routine and certain."""
    cause: Cause = causes.HEADER_OVERRULED
    """Of the warning."""

    def __str__(self) -> str:
        return f"{self.finding} ({self.evidence})" + (f"; {self.parameter} settles it" if self.parameter else "")


Note = Callable[[Correction], None]


@dataclass(frozen=True)
class Pattern:
    """A phyllotaxis, as `encoding.trajectory.phyllotaxis` takes it."""

    shots: int
    """As planned, even if the scan is stopped early."""
    law: PolarLaw


@dataclass(frozen=True)
class Receiver:
    coil_names: list[str]
    measurement_id: str
    noise_measurement_id: str
    """Of the noise scan that this one depends on, if any."""
    relative_noise_bandwidth: float


@dataclass
class Acquisition:
    """Known from the first readouts on. Only `pattern`, `calibration` and `lost_coils` change as more come."""

    kind: Kind
    spaces: list[EncodingSpace]
    """The header's encodings, with sizes and units repaired."""
    receiver: Receiver
    repetition_time_ms: float
    calibration: Calibration
    acceleration: tuple[int, int]
    """Along lines and partitions, as the header states it."""
    coils: int
    samples: int = 0
    """In a readout; 0 before any has come."""
    is_conjugated: bool = False
    """Whether the readouts were conjugated, to give them the sign of exp(-2 pi i k.r)."""
    is_mislabelled: bool = False
    """Whether the header called it Cartesian, though it is not."""
    positions: np.ndarray | None = None
    """(sample,) along a spoke, from the echo, in samples of the plateau. Only for spokes with no trajectory."""
    spokes_per_shot: int | None = None
    """If there are shots, `idx.segment` counts them from 0."""
    pattern: Pattern | None = None
    echoes: tuple[int, ...] = ()
    """The values of `idx.contrast`, if each spoke of a scan with shots is read more than once. A batch then has one."""
    reversed_echoes: tuple[int, ...] = ()
    """Which of those, counted from 0, run against the first."""
    cine_phases: int = 0
    """What the header asks of a retrospectively gated cine."""
    lost_coils: tuple[int, ...] = ()
    """The scanner's coils that have failed so far, from 0."""
    tick_ms: float = SIEMENS_TICK_MS
    """The unit of the time stamps."""

    @property
    def is_cartesian(self) -> bool:
        return self.kind == "cartesian"

    def is_later_echo(self, heads: np.ndarray) -> bool:
        """Of the first of these readouts."""
        return int(heads["idx"]["contrast"][0]) in self.echoes[1:]

    def space_of(self, heads: np.ndarray) -> EncodingSpace:
        """The encoding that the first of these readouts refers to."""
        index = int(heads["encoding_space_ref"][0])
        if index >= len(self.spaces):
            raise StillheartError(f"readouts refer to encoding {index}, but the header has only {len(self.spaces)}")
        return self.spaces[index]

    @property
    def planned_readouts(self) -> int:
        """For one image. An undersampled scan has fewer."""
        space = self.spaces[0]
        if self.pattern and self.spokes_per_shot:
            return self.pattern.shots * self.spokes_per_shot
        return space.count("kspace_encoding_step_1") * space.count("kspace_encoding_step_2")

    @property
    def is_2d_series(self) -> bool:
        """Whether the header plans several images of one partition each."""
        space = self.spaces[0]
        return space.encoded.matrix[2] == 1 and any(space.count(name) > 1 for name in IMAGE_COUNTERS)

    def is_near_centre(self, heads: np.ndarray, reach: int = 2) -> np.ndarray:
        """(readout,): which pass within `reach` lines of the middle of k-space, going by their counters."""
        near = np.ones(len(heads), bool)
        for axis, steps in self._central_steps(reach).items():
            near &= np.isin(heads["idx"][f"kspace_encode_step_{axis}"], steps)
        return near

    def lines_near_centre(self, reach: int) -> int:
        """How many such lines there are."""
        return math.prod(map(len, self._central_steps(reach).values()))

    def _central_steps(self, reach: int) -> dict[str, range]:
        steps = {}
        for axis in "12":
            if self.is_cartesian and (limit := self.spaces[0].limits.get(f"kspace_encoding_step_{axis}")):
                centre = limit.centre or (limit.maximum + 1) // 2
                steps[axis] = range(max(centre - reach, 0), max(min(centre + reach, limit.maximum), centre) + 1)
        return steps
