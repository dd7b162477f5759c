"""The one interface through which the scanner and the truth see a phantom or an adult."""

from collections.abc import Callable
from typing import Protocol as Interface

import numpy as np

from stillheart.errors import StillheartError
from stillheart.kernels.vectors import phase_ramps
from stillheart.mrd.limits import at_most
from stillheart.resources import usable_memory_bytes
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.bodies.adult_signal import AdultSignal
from stillheart.simulation.bodies.anatomy import Anatomy
from stillheart.simulation.bodies.shapes import fourier_transform
from stillheart.simulation.coil_array import CoilArray, SurfaceCoils
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.sequences import Schedule
from stillheart.simulation.species import Species
from stillheart.simulation.subject import Subject

OfReadouts = Callable[[np.ndarray], np.ndarray]
_ECHOES = "only a free-running scan of an adult can have echo_times_ms; set anatomy=adult"


class Patient(Interface):
    """A body under its coils. A cardiac state is the share of the stroke volume that has left, negative in ejection."""

    @property
    def anatomy(self) -> Anatomy | Adult: ...

    @property
    def coils(self) -> CoilArray: ...

    @property
    def fills_as_it_empties(self) -> bool:
        """Whether a cardiac state's sign does not matter."""
        ...

    def signal(self, k_per_mm: OfReadouts, cardiac: np.ndarray, inspiration: np.ndarray) -> OfReadouts:
        """Gives the noise-free data (echo, readout, coil, sample) of some readouts. The states are (readout,)."""
        ...

    def true_kspace(self, k_per_mm: np.ndarray, cardiac: float, inspiration: float) -> np.ndarray:
        """What a uniform coil sees at k (row, sample, 3), with as many values."""
        ...


class Phantom:
    """Its data are made a block at a time."""

    fills_as_it_empties = True

    def __init__(self, subject: Subject, protocol: Protocol, schedule: Schedule) -> None:
        if protocol.echo_times_ms:
            raise StillheartError(_ECHOES)
        self.anatomy, self.coils, self._schedule = Anatomy(subject), CoilArray(subject, protocol.coils), schedule
        self._gains = Species(subject, protocol, schedule.times_s).water_gain.astype(np.float32)

    def signal(self, k_per_mm: OfReadouts, cardiac: np.ndarray, inspiration: np.ndarray) -> OfReadouts:
        def of_readouts(chosen: np.ndarray) -> np.ndarray:
            subject, times_s = self.anatomy.subject, self._schedule.times_s[chosen]
            shapes = self.anatomy.shapes(abs(cardiac[chosen]), inspiration[chosen], self._schedule.chest_wall)
            shapes.centres_mm += (subject.bulk_shift_mm(times_s) + subject.off_path_mm(times_s))[:, None]
            data = self.coils.weights @ fourier_transform(shapes, k_per_mm(chosen), self.coils.waves_per_mm)
            return np.asarray(self._gains[chosen, None, None] * data)[None]

        return of_readouts

    def true_kspace(self, k_per_mm: np.ndarray, cardiac: float, inspiration: float) -> np.ndarray:
        states = np.full(len(k_per_mm), abs(cardiac)), np.full(len(k_per_mm), inspiration)
        return fourier_transform(self.anatomy.shapes(*states, self._schedule.chest_wall), k_per_mm, np.zeros((1, 3)))


class Person:
    """An adult or a child. Its data are all made at once, which takes 6 GB at full size."""

    def __init__(self, subject: Subject, protocol: Protocol, schedule: Schedule) -> None:
        if protocol.echo_times_ms and protocol.sequence != "free_running":
            raise StillheartError(_ECHOES)
        samples = len(schedule.times_s) * schedule.nominal_k(slice(1)).shape[1] * max(len(protocol.echo_times_ms), 1)
        size_mb, limit_mb = samples * protocol.coils * 4 // 10**6, usable_memory_bytes() // 10**6
        at_most("the memory for this adult's data, in MB,", size_mb, limit_mb)
        self._species, self._times_s = Species(subject, protocol, schedule.times_s), schedule.times_s
        self.anatomy = Adult(self._species.as_shown)
        self.coils = SurfaceCoils(subject, protocol.coils, self.anatomy.body.landmarks)
        self.fills_as_it_empties = bool(self.anatomy.body.states[0] >= 0)
        self._signal = AdultSignal(self.anatomy, self.coils, schedule.geometry, protocol.sequence != "free_running")

    def signal(self, k_per_mm: OfReadouts, cardiac: np.ndarray, inspiration: np.ndarray) -> OfReadouts:
        subject, mixing = self.anatomy.subject, self._signal.mixing.astype(np.complex64)
        states = k_per_mm, cardiac, inspiration, subject.off_path_mm(self._times_s)
        echoes = self._species.echoes(self._signal, lambda body, turn: body.acquire(*states, turn)[0])

        def of_readouts(chosen: np.ndarray) -> np.ndarray:
            moved = phase_ramps(k_per_mm(chosen), -subject.bulk_shift_mm(self._times_s[chosen]))
            return np.array([mixing @ (data[chosen] * moved[..., None]).transpose(0, 2, 1) for data in echoes])

        return of_readouts

    def true_kspace(self, k_per_mm: np.ndarray, cardiac: float, inspiration: float) -> np.ndarray:
        return self._signal.true_kspace(k_per_mm.astype(np.float32), cardiac, inspiration)
