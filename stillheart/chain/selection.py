"""What becomes of a selection: bins of a series, or coil images."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from stillheart.chain.scan import Selection
from stillheart.chain.volume import Volume
from stillheart.motion.resting import quiet_phase
from stillheart.recon.five_d.binned import Binned

LEAST_PHASES = 4
_RESTING_SHARE = 0.3


@dataclass
class Bins(Selection):
    """A selection sorted by cardiac and respiratory state."""

    cardiac: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """(selected readout,) bin."""
    respiratory: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """(selected readout,) bin, 0 at end-expiration."""
    trigger_times_ms: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """(cardiac bin,)."""

    def subset(self, which: np.ndarray) -> Self:
        return replace(super().subset(which), cardiac=self.cardiac[which], respiratory=self.respiratory[which])

    def binned(self) -> Binned:
        """For the solvers of a series. They take the surroundings out of lazy samples themselves, a part at a time."""
        is_lazy = self.can_be_lazy
        samples, breaths = self.samples(lazy=True) if is_lazy else self.samples(), int(self.respiratory.max()) + 1
        phases, surroundings = len(self.trigger_times_ms), self.surroundings if is_lazy else None
        return Binned(samples, self.respiratory, self.cardiac, breaths, phases, surroundings)

    def frame(self, pixels: np.ndarray, respiratory: int, cardiac: int) -> Volume:
        """Return the image of one bin, with its counters and its trigger time."""
        volume = self.volume(pixels, "5D")
        counters = volume.counters | {"set": respiratory, "phase": cardiac}
        return replace(volume, role="cine", counters=counters, trigger_time_ms=float(self.trigger_times_ms[cardiac]))


@dataclass
class CardiacPhases(Bins):
    """Every phase of the beat, with the readouts marked that show the heart at rest."""

    resting: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """(selected readout,) from 0 to 1: how much each counts in the resting image."""

    def subset(self, which: np.ndarray) -> Self:
        return replace(super().subset(which), resting=self.resting[which])

    @classmethod
    def of(cls, bins: Bins) -> "CardiacPhases":
        """Take the quiet part of the beat as its rest, unless the bins have one."""
        if isinstance(bins, CardiacPhases):
            return bins
        assert bins.scan.gating is not None
        values = {name: getattr(bins, name) for name in Bins.__dataclass_fields__}
        return cls(
            **values, resting=1.0 * quiet_phase(bins.scan.gating, bins.scan.times_s[bins.readouts], _RESTING_SHARE)
        )

    @property
    def resting_phase(self) -> int:
        """The bin in the middle of the rest."""
        turns = np.exp(2j * np.pi * self.cardiac / len(self.trigger_times_ms))
        return round(np.angle(self.resting @ turns) / (2 * np.pi) * len(self.trigger_times_ms)) % len(
            self.trigger_times_ms
        )

    def at_rest(self) -> Selection:
        resting = self.subset(np.flatnonzero(self.resting))
        weights = resting.resting * (1 if resting.weights is None else resting.weights)
        values = {name: getattr(resting, name) for name in Selection.__dataclass_fields__}
        return replace(Selection(**values), weights=weights, beat=None)


@dataclass
class CoilImages:
    """Each coil's image of a selection."""

    images: np.ndarray
    """(z, y, x, coil), complex64."""
    selection: Selection
    g_factor: np.ndarray | None = None
    """(z, y, x), if it was asked for."""
    noise_unit: float | None = None
    """The standard deviation of a combined image's real part where g is 1, if that was asked for and is known."""
    unitary_unit: float | None = None
    """The same for a direct transform, which is taken to keep the energy of data whose noise is unknown."""
