"""What becomes of a selection: bins of a series, or coil images."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from stillheart.chain.scan import Selection as Selection
from stillheart.chain.volume import Volume
from stillheart.recon.binned import Binned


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
        is_lazy = self.has_usual_samples and self.coil_mixing is None
        samples, breaths = self.samples(lazy=True) if is_lazy else self.samples(), int(self.respiratory.max()) + 1
        phases, surroundings = len(self.trigger_times_ms), self.surroundings if is_lazy else None
        return Binned(samples, self.respiratory, self.cardiac, breaths, phases, surroundings)

    def frame(self, pixels: np.ndarray, respiratory: int, cardiac: int) -> Volume:
        volume = self.volume(pixels, "5D")
        counters = volume.counters | {"set": respiratory, "phase": cardiac}
        return replace(volume, counters=counters, trigger_time_ms=float(self.trigger_times_ms[cardiac]))


@dataclass
class CoilImages:
    images: np.ndarray
    """(z, y, x, coil), complex64."""
    selection: Selection
    g_factor: np.ndarray | None = None
    """(z, y, x), if it was asked for."""
    noise_unit: float | None = None
    """The standard deviation of a combined image's real part where g is 1, if that was asked for and is known."""
