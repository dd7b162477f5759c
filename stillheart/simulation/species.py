"""Water and fat as the scanner sees them: each with its own gain for a readout, its own frequency, and each echo."""

from collections.abc import Callable

import numpy as np

from stillheart.recon.water_fat import SIX_PEAKS, fat_factors
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.bodies.adult_signal import AdultSignal
from stillheart.simulation.bodies.tissues import FAT_PHASE
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.subject import Subject

Acquire = Callable[[AdultSignal, Callable[[np.ndarray], np.ndarray] | None], np.ndarray]
"""Gives the data (readout, sample, map) of a body, with a factor for each place (..., 3)."""


class Species:
    def __init__(self, subject: Subject, protocol: Protocol, times_s: np.ndarray) -> None:
        self._subject, self._protocol = subject, protocol
        self.water_gain = (1 - subject.wash_out) ** (times_s / times_s[-1])
        self._fat_gain = np.resize(np.linspace(*protocol.fat_recovery, protocol.spokes_per_shot), len(times_s))
        self._fat_share = float(self._fat_gain.mean() / self.water_gain.mean()) or 1.0
        self.as_shown = subject.model_copy(update={"fat": subject.fat * self._fat_share})
        """The subject whose fat has its mean brightness over the scan, against water's. The truth shows this one."""

    def echoes(self, whole: AdultSignal, acquire: Acquire) -> list[np.ndarray]:
        """The data of each echo. `whole` is of `as_shown`."""
        subject, protocol = self._subject, self._protocol
        if not (subject.wash_out or protocol.readout_ms or protocol.echo_times_ms or (self._fat_gain != 1).any()):
            return [acquire(whole, None)]
        lean, found = whole.of(Adult(subject.model_copy(update={"fat": 0}))), []
        for time_s in np.array(protocol.echo_times_ms or (0,)) / 1000:
            turn = None if not time_s * subject.off_resonance_hz else self._field(whole.adult.heart_mm, time_s)
            water = acquire(lean, turn)
            fat = acquire(whole, turn) - water
            since_s = np.linspace(-0.5, 0.5, water.shape[1], endpoint=False) * protocol.readout_ms / 1000
            spectrum = fat_factors(time_s + since_s, protocol.larmor_mhz, SIX_PEAKS)
            spectrum *= np.exp(-1j * FAT_PHASE) if time_s else 1  # else fat keeps the phase that it is drawn with
            fat *= np.outer(self._fat_gain / self._fat_share, spectrum).astype(np.complex64)[..., None]
            fat += water * self.water_gain.astype(np.float32)[:, None, None]
            found.append(fat * np.exp(-2j * np.pi * subject.off_resonance_hz * since_s).astype(np.complex64)[:, None])
        return found

    def _field(self, heart_mm: np.ndarray, time_s: float) -> Callable[[np.ndarray], np.ndarray]:
        """A slope and a saddle. Along the readout, only the heart's own frequency is simulated."""
        slope = self._subject.random("field").normal(size=3)

        def turn(points_mm: np.ndarray) -> np.ndarray:
            place = (points_mm - heart_mm) / (120 * self._subject.size)
            shape = 1 + 0.5 * place @ slope / np.linalg.norm(slope) + 0.4 * (place[..., 2] ** 2 - place[..., 1] ** 2)
            return np.exp(-2j * np.pi * time_s * self._subject.off_resonance_hz * shape)

        return turn
