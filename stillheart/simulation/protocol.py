"""The settings of a simulated scan."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from stillheart.encoding.trajectory import PolarLaw

Sequence = Literal["free_running", "inav", "nav_gated", "spiral_stack"]
Size = Literal["tiny", "small", "full"]
Dialect = Literal["plain", "siemens", "pulseq"]
Quirk = Literal[
    "opposite_sign", "shot_count_as_limit", "multiple_as_limit", "one_encoding", "partition_centre_zero",
    "noise_dependency", "phase_stabilisation", "no_counters", "called_cartesian", "trajectory_per_metre",
    "fov_in_metres", "recon_counts_zero",
]  # fmt: skip
_Side = Annotated[int, Field(ge=4, le=1024)]
_LengthMm = Annotated[float, Field(ge=10, le=2000)]
_MOST_VOXELS = 1 << 26  # five times the largest published scan


class Protocol(BaseModel):
    """`Protocol.preset` fills in the sizes."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)

    sequence: Sequence
    """Which acquisition."""
    matrix: tuple[_Side, _Side, _Side]
    """Of the image: x, y, z."""
    fov_mm: tuple[_LengthMm, _LengthMm, _LengthMm] = (220, 220, 220)
    """Of the image: x, y, z."""
    coils: int = Field(8, ge=1, le=32)
    """Receive channels."""
    noise: float = Field(300, ge=0)
    """Standard deviation of a complex sample, where a cubic millimetre of blood gives 1."""
    shots: int = Field(610, ge=2, le=65535)
    """Radial shots, or rotations of the spiral."""
    spokes_per_shot: int = Field(22, ge=2, le=1024)
    """Radial: with the head-foot spoke."""
    send_trajectory: bool = False
    """Radial: scanners send none."""
    eddy_currents: float = Field(1.0, ge=0)
    """Radial: how strongly the head-foot spoke depends on the spoke before it."""
    gradient_delay_samples: tuple[float, float, float] = (0, 0, 0)
    """Radial and spiral: how far the gradients along x, y, z lag behind sampling."""
    acceleration: float = Field(5, ge=1, le=100)
    """iNAV: of the elliptical ky-kz plane."""
    gating_window: float = Field(0.2, gt=0)
    """Navigator-gated: the share of a full breath that is accepted."""
    tiny_golden_kz: bool = False
    """Spiral: step along kz by the seventh tiny golden ratio, not uniformly."""
    spiral_arms: int = Field(90, ge=1, le=4096)
    """Spiral: how many would sample a partition fully."""
    repetition_time_ms: float = Field(2.84, ge=0.1, le=1000)
    """Between readouts."""
    ecg: bool = False
    """Send ECG time stamps."""
    waveforms: bool = False
    """Send ECG and respiration waveforms."""
    start_s: float = Field(36_000, ge=0, lt=86_400)
    """Time of day."""
    polar_law: PolarLaw = "spiral"
    """Radial: of the phyllotaxis."""
    pilot_tone: float = Field(0, ge=0)
    """Its amplitude, in the units of `noise`. It follows the breath and the beat."""
    pilot_tone_frequency: float = Field(0.41, ge=-0.5, le=0.5)
    """In cycles a sample; the field of view ends at 0.25."""
    dialect: Dialect = "plain"
    """Write the scan as siemens_to_ismrmrd does, or a Pulseq sequence without labels on a Siemens scanner."""
    quirks: tuple[Quirk, ...] = ()
    """Single departures from a plain stream, besides the dialect's."""
    field_t: float = Field(1.5, gt=0, le=12)
    """The magnet's strength."""
    readout_ms: float = Field(0, ge=0, le=20)
    """Radial adult: the length of a readout, over which fat and the field turn the phase. With 0 they do not."""
    echo_times_ms: tuple[float, ...] = Field((), max_length=16)
    """Radial adult: each spoke is read at these times. Every echo doubles the work of simulating."""
    fat_recovery: tuple[float, float] = (1, 1)
    """Radial adult: the share of fat's signal at the start and the end of each shot, as after a saturating pulse."""
    phase_errors: float = Field(0, ge=0, le=3)
    """Radial: with 1, the phase turns by 0.4 rad with the spoke, 0.25 with the breath and 0.6 over the scan."""

    @field_validator("matrix")
    @classmethod
    def _can_be_held(cls, matrix: tuple[int, int, int]) -> tuple[int, int, int]:
        if math.prod(matrix) > _MOST_VOXELS:
            raise ValueError(f"it has {math.prod(matrix):,} voxels; the limit is {_MOST_VOXELS:,}")
        return matrix

    @property
    def larmor_mhz(self) -> float:
        return 42.58 * self.field_t

    @property
    def all_quirks(self) -> frozenset[Quirk]:
        return frozenset(self.quirks + _DIALECTS[self.dialect])

    @property
    def chain(self) -> str:
        """The built-in chain that is made for this sequence."""
        return _CHAINS[self.sequence]

    @classmethod
    def preset(cls, sequence: Sequence = "free_running", size: Size = "small", **changes: object) -> "Protocol":
        """`tiny` takes seconds, `small` shows the methods at work, and `full` is the published size."""
        return cls.model_validate({"sequence": sequence, **_SHARED[sequence], **_SIZES[sequence][size], **changes})


_DIALECTS: dict[Dialect, tuple[Quirk, ...]] = {
    "plain": (),
    "siemens": (
        "opposite_sign", "shot_count_as_limit", "one_encoding", "partition_centre_zero", "noise_dependency",
        "phase_stabilisation",
    ),
    "pulseq": ("opposite_sign", "no_counters", "called_cartesian", "trajectory_per_metre"),
}  # fmt: skip
_CHAINS = {
    "free_running": "exam",
    "inav": "inav_nonrigid",
    "nav_gated": "nav_rejected",
    "spiral_stack": "xd_grass",
}
_SHARED: dict[str, dict[str, object]] = {
    "free_running": {},
    "inav": {"ecg": True, "repetition_time_ms": 3.7, "fov_mm": (256, 240, 192)},
    "nav_gated": {"ecg": True, "repetition_time_ms": 4.3},
    "spiral_stack": {"ecg": True, "shots": 600, "fov_mm": (240, 240, 220)},
}
_SIZES: dict[str, dict[str, dict[str, object]]] = {
    "free_running": {
        "tiny": {"matrix": (40, 40, 40), "coils": 4},
        "small": {"matrix": (96, 96, 96), "shots": 1597},
        "full": {"matrix": (192, 192, 192), "shots": 5749, "coils": 30},
    },
    "inav": {
        "tiny": {"matrix": (64, 60, 48), "coils": 6, "acceleration": 3},
        "small": {"matrix": (144, 136, 108)},
        "full": {"matrix": (356, 356, 107), "fov_mm": (320, 320, 192), "coils": 18},
    },
    "nav_gated": {
        "tiny": {"matrix": (48, 48, 24), "coils": 4},
        "small": {"matrix": (112, 96, 64)},
        "full": {"matrix": (270, 270, 20), "fov_mm": (270, 270, 192), "coils": 32},
    },
    "spiral_stack": {
        "tiny": {"matrix": (32, 32, 24), "coils": 4, "shots": 300, "spiral_arms": 24, "repetition_time_ms": 12},
        "small": {"matrix": (64, 64, 48), "repetition_time_ms": 7.4},
        "full": {"matrix": (224, 224, 104), "fov_mm": (450, 450, 210), "coils": 12, "repetition_time_ms": 3.42},
    },
}
