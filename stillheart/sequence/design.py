"""What a site chooses for the scan, and its scanner's limits."""

from dataclasses import dataclass

SPOKES_PER_SHOT = 22
GAMMA_HZ_T = 42.576e6


@dataclass(frozen=True)
class Limits:
    """The gradient's limits hold for its vector, so the field of view may be turned."""

    max_gradient_mt_m: float = 40
    max_slew_t_m_s: float = 150
    max_b1_ut: float = 15
    rf_dead_time_us: float = 100
    rf_ringdown_us: float = 30
    adc_dead_time_us: float = 10


@dataclass(frozen=True)
class Design:
    """By default the full-size scan of Heerfordt et al., Magn Reson Med 2021;86:213."""

    matrix: int = 192
    fov_mm: float = 220
    shots: int = 5749
    bandwidth_hz: float = 1022
    """For each voxel."""
    flip_deg: float | None = None
    tr_ms: float | None = None
    """By default the shortest."""
    spoiled: bool = False
    fat_saturation: bool = False
    two_echoes: bool = False
    field_t: float = 1.5

    @property
    def is_balanced(self) -> bool:
        """A balanced sequence refocuses fat's phase, so two echoes are always spoiled."""
        return not (self.spoiled or self.two_echoes)

    @property
    def flip_angle_deg(self) -> float:
        """The one that was chosen, or else one that suits blood."""
        return self.flip_deg or (50 if self.is_balanced else 15)
