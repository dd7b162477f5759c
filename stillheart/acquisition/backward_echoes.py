"""Echoes of Cartesian lines that were read backwards, and that Philips' converter neither turns nor flags."""

from dataclasses import replace

import numpy as np
from scipy import fft

from stillheart.acquisition.description import Correction, Note
from stillheart.mrd.messages import Readouts

_STRONGEST_LINES = 8
_CLEARLY = 0.5  # of the misfit as it was sent; a body that is alike either way needs no turning


class EchoDirections:
    """Remembers how each slice's first echo looks along the readout."""

    def __init__(self) -> None:
        self._first: dict[int, tuple[int, np.ndarray]] = {}

    def forwards(self, batches: list[Readouts], note: Note) -> list[Readouts]:
        """Return one image's readouts, turned round if they mirror the first echo's."""
        counters, profile = batches[0].heads["idx"][0], _profile(batches)
        echo = int(counters["contrast"])
        first_echo, first = self._first.setdefault(int(counters["slice"]), (echo, profile))
        if echo == first_echo or first.shape != profile.shape:
            return batches
        as_sent, turned = (1 - float(np.vdot(own, first)) for own in (profile, np.roll(profile[:, ::-1], 1, 1)))
        if turned >= _CLEARLY * as_sent:
            return batches
        note(Correction(f"echo {echo} is turned round", "it mirrors the first, but has no flag", is_warning=False))
        return [replace(batch, data=batch.data[..., ::-1]) for batch in batches]


def _profile(batches: list[Readouts]) -> np.ndarray:
    """Return each coil's magnitude along the readout (coil, x), with a norm of 1."""
    powers = [np.square(np.abs(batch.data[:, :, :: batch.samples // 64 + 1])).sum((1, 2)) for batch in batches]
    least = np.sort(np.concatenate(powers))[-_STRONGEST_LINES:][0]
    lines = np.concatenate([batch.data[power >= least] for batch, power in zip(batches, powers, strict=True)])
    profile = np.linalg.norm(fft.fft(lines.astype(complex)), axis=0)
    return np.asarray(profile / (np.linalg.norm(profile) or 1))
