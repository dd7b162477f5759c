"""What becomes of a selection: bins of a series, or coil images."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from stillheart.chain.scan import Selection
from stillheart.chain.volume import Volume
from stillheart.motion.resting import quiet_phase
from stillheart.recon.binned import Binned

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
        volume = self.volume(pixels, "5D")
        counters = volume.counters | {"set": respiratory, "phase": cardiac}
        return replace(volume, counters=counters, trigger_time_ms=float(self.trigger_times_ms[cardiac]))


@dataclass
class Beats(Bins):
    """Every phase of the beat, for an image of the heart at rest."""

    resting: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """(selected readout,) from 0 to 1: how much each would count if the beat's motion were not known."""

    def subset(self, which: np.ndarray) -> Self:
        return replace(super().subset(which), resting=self.resting[which])

    @classmethod
    def of(cls, bins: Bins) -> "Beats | None":
        """With the quiet part of the beat as its rest. None if the scan's own signal does not tell that."""
        gating, times_s = bins.scan.gating, bins.scan.times_s[bins.readouts]
        if gating is None or gating.cardiac is None or len(bins.trigger_times_ms) < LEAST_PHASES:
            return None
        values = {name: getattr(bins, name) for name in Bins.__dataclass_fields__}
        return cls(**values, resting=1.0 * quiet_phase(gating, times_s, _RESTING_SHARE))

    def at_rest(self) -> Selection:
        own = self.subset(np.flatnonzero(self.resting))
        values = {name: getattr(own, name) for name in Selection.__dataclass_fields__}
        return Selection(**values | {"weights": own.resting * (1 if own.weights is None else own.weights)})


@dataclass
class CoilImages:
    images: np.ndarray
    """(z, y, x, coil), complex64."""
    selection: Selection
    g_factor: np.ndarray | None = None
    """(z, y, x), if it was asked for."""
    noise_unit: float | None = None
    """The standard deviation of a combined image's real part where g is 1, if that was asked for and is known."""
