"""A simulated person: how the heart beats and the chest breathes."""

import functools
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

LONGEST_SCAN_S = 4 * 3600


class Subject(BaseModel):
    """The same parameters give the same person."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)

    seed: int = Field(1, ge=0)
    """Draws the heart's place and tilt, the beats, the breaths, the coils and the noise."""
    anatomy: Literal["phantom", "adult"] = "phantom"
    """Smooth solids that only shift, with an exact k-space; or a textured torso that bends and overfills the image."""
    labels: str = ""
    """A NIfTI volume of tissue labels, to take the place of the adult's anatomy."""
    cine: str = ""
    """A 3D cine of one beat from the R wave, as `measure` takes it, to take the place of the adult's heart."""
    fat: float = Field(0.45, ge=0, le=2)
    """Adult: the brightness of fat, where blood is 1."""
    mirrored: bool = False
    """Adult: the heart is on the right."""
    size: float = Field(1.0, ge=0.3, le=1.05)
    """Scale of the body; about 0.5 for an infant."""
    rr_ms: float = Field(900, ge=300, le=1600)
    """Mean time between beats."""
    rr_sd_ms: float = Field(45, ge=0)
    """Its standard deviation."""
    ectopic: float = Field(0.0, ge=0, le=0.3)
    """Share of beats that come early and are followed by a pause."""
    beat_times_s: tuple[float, ...] = ()
    """Recorded R waves, in place of the three parameters above."""
    ejection_fraction: float = Field(0.6, ge=0, le=0.85)
    """Of the left ventricle; 0 stills the heart."""
    plateau: float = Field(0.22, ge=0.1, le=0.4)
    """Share of the stroke volume that the atria add after the diastolic plateau."""
    filling_ms: float = Field(170, ge=80, le=260)
    """Length of rapid filling, where diastole leaves room for it."""
    breaths_per_minute: float = Field(15, ge=4, le=70)
    """Mean breathing rate."""
    excursion_mm: tuple[float, float, float] = (1.5, -3.0, -10.0)
    """The heart's displacement (LPS) at a usual full inspiration. The liver moves 1.5 times as far."""
    irregularity: float = Field(0.12, ge=0, le=0.6)
    """Relative standard deviation of the breaths' length and depth."""
    drift: float = Field(0.08, ge=0, le=1)
    """How far end-expiration wanders over minutes, as a share of the excursion."""
    inspiratory_pause: bool = False
    """Dwell at inspiration, not at expiration."""
    movement_mm: tuple[float, float, float] = (0, 0, 0)
    """A shift (LPS) of the whole body in mid-scan."""
    movement_at_s: float = 60
    """When that shift happens."""
    rhythm: Literal["sinus", "fibrillation", "bigeminy"] = "sinus"
    """In the other two, a short beat cuts filling off. Fibrillation has no atrial contraction, and a spread of 22%."""
    sighs: float = Field(0, ge=0, le=0.5)
    """Share of the breaths that are 1.75 times as deep."""
    hysteresis_mm: tuple[float, float, float] = (0, 0, 0)
    """How far (LPS) the heart lies off its mean path while breathing in. Breathing out, it lies on the other side."""
    wash_out: float = Field(0, ge=0, le=0.9)
    """Share of water's signal that is lost by the end of the scan. Fat's stays."""
    off_resonance_hz: float = 0
    """Adult: at the heart. The field bends by half as much again across it."""
    heart: Literal["valved", "shaped", "ellipsoids"] = "valved"
    """Adult: with valves, inflow and trabeculae that close; the same shape, which only warps; or a simpler one."""
    has_coronaries: bool = True
    """Adult: with false, only their fat and the veins are left."""
    anomalous_ostium: bool = False
    """Adult: the right coronary leaves the left sinus."""
    narrowing: float = Field(0, ge=0, le=0.9)
    """Adult: the share of the right coronary's diameter that is lost 27 mm from its ostium."""

    @property
    def is_adult(self) -> bool:
        return self.anatomy == "adult" or bool(self.labels or self.cine)

    def random(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])

    @functools.cached_property
    def r_waves_s(self) -> np.ndarray:
        """From before the scan starts to beyond its end. Recorded beats repeat if the scan outlasts them."""
        count = round(LONGEST_SCAN_S * 1000 / self.rr_ms)
        if self.beat_times_s:
            return np.cumsum(np.resize(np.diff(self.beat_times_s), 2 * count)) - 3.3
        random = self.random("beats")
        if self.rhythm != "sinus":
            spread, pattern = (0.22, [1.0]) if self.rhythm == "fibrillation" else (0.03, [0.62, 1.38])
            shares = np.resize(pattern, count) * np.exp(spread * random.standard_normal(count).clip(-2.4, 2.8))
            return np.cumsum((shares * self.rr_ms / 1000).clip(0.3)) - 3.3
        intervals = (self.rr_ms + self.rr_sd_ms * random.standard_normal(count)).clip(
            0.6 * self.rr_ms, 1.6 * self.rr_ms
        )
        for early in np.flatnonzero(random.random(count - 1) < self.ectopic):
            intervals[early : early + 2] = np.array([0.6, 1.4]) * self.rr_ms
        return np.cumsum(intervals) / 1000 - 3.3

    def landmarks_s(self, rr_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """After the R wave: end-systole, the end of rapid filling, and the start of atrial contraction.

        Systole shortens by 2.1 ms a beat a minute (Weissler et al., Circulation 1968;37:149), and the plateau
        takes up most of any other change in the beat's length.
        """
        systole = np.clip(0.486 - 0.0021 * 60 / rr_s, 0.45 * np.minimum(rr_s, 0.4), 0.55 * rr_s)
        diastole = rr_s - systole
        filled = systole + np.minimum(self.filling_ms / 1000, 0.5 * diastole)
        return systole, filled, rr_s - np.minimum(0.13, 0.3 * diastole)

    def contraction_in_beat(self, since_s: np.ndarray, rr_s: np.ndarray) -> np.ndarray:
        """The share of the stroke volume that has left the ventricle: 0 at end-diastole, 1 at end-systole."""
        systole, filled, kick = self.landmarks_s(rr_s)
        top, bottom = self.plateau + 0.015, self.plateau - 0.015
        return (
            _ease(since_s, 0, systole)
            + (top - 1) * _ease(since_s, systole, filled)
            + (bottom - top) * _ease(since_s, filled, kick)
            - bottom * _ease(since_s, kick, rr_s)
        )

    def contraction(self, times_s: np.ndarray) -> np.ndarray:
        beat = np.searchsorted(self.r_waves_s, times_s, "right") - 1
        since_s = times_s - self.r_waves_s[beat]
        if self.rhythm == "sinus":
            return self.contraction_in_beat(since_s, self.r_waves_s[beat + 1] - self.r_waves_s[beat])
        lengths_s = np.diff(self.r_waves_s)
        # The rest before a beat sets the length of its systole.
        systoles_s = np.minimum(self.landmarks_s(np.roll(lengths_s, 1))[0], 0.75 * lengths_s)
        has_kick = (lengths_s > np.mean(lengths_s)) & (self.rhythm == "bigeminy")

        def filled(n: np.ndarray, at_s: np.ndarray) -> np.ndarray:
            early = (1 - self.plateau) * _ease(at_s, systoles_s[n], systoles_s[n] + self.filling_ms / 1000)
            return early + self.plateau * has_kick[n] * _ease(at_s, lengths_s[n] - 0.13, lengths_s[n])

        start = 1 - filled(beat - 1, lengths_s[beat - 1])
        return start + (1 - start) * _ease(since_s, 0, systoles_s[beat]) - filled(beat, since_s)

    def cardiac_state(self, times_s: np.ndarray) -> np.ndarray:
        """The contraction, negative while the heart ejects."""
        contraction = self.contraction(times_s)
        return np.where(self.contraction(times_s + 1e-3) > contraction, -contraction, contraction)

    @functools.cached_property
    def _breaths(self) -> tuple[np.ndarray, np.ndarray]:
        random, count = self.random("breaths"), round(LONGEST_SCAN_S * self.breaths_per_minute / 60)
        lengths, depths = np.exp(self.irregularity * random.standard_normal((2, count)).clip(-2, 2))
        depths[self.random("sighs").random(count) < self.sighs] = 1.75
        return (np.cumsum(lengths) - 4.4) * 60 / self.breaths_per_minute, depths

    def inspiration(self, times_s: np.ndarray) -> np.ndarray:
        """0 at end-expiration and about 1 at full inspiration. Breathing in is quicker than breathing out."""
        starts, depths = self._breaths
        breath = np.searchsorted(starts, times_s, "right") - 1
        phase = (times_s - starts[breath]) / (starts[breath + 1] - starts[breath])
        shape = (_ease(phase, 0, 0.4) - _ease(phase, 0.4, 1)).clip(0) ** (0.35 if self.inspiratory_pause else 1.8)
        return depths[breath] * shape + self.drift * np.sin(np.pi * times_s / 200) ** 2

    def off_path_mm(self, times_s: np.ndarray) -> np.ndarray:
        """(time, 3): the hysteresis, in proportion to the breath's speed."""
        speed = (self.inspiration(times_s + 0.05) - self.inspiration(times_s - 0.05)) / 0.1
        return np.outer(speed * 15 / self.breaths_per_minute, self.hysteresis_mm)

    def bulk_shift_mm(self, times_s: np.ndarray) -> np.ndarray:
        return np.outer(_ease(times_s, self.movement_at_s, self.movement_at_s + 1), self.movement_mm)


def _ease(x: np.ndarray, start: np.ndarray | float, stop: np.ndarray | float) -> np.ndarray:
    """Rises from 0 at `start` to 1 at `stop`, level at both ends."""
    share = np.clip((x - start) / (stop - start), 0, 1)
    return share * share * (3 - 2 * share)
