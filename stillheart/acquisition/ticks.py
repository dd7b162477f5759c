"""The unit of the time stamps, which MRD leaves open."""

import numpy as np

from stillheart.acquisition.description import Correction, Note
from stillheart.mrd.clock import SIEMENS_TICK_MS
from stillheart.mrd.header import Header

_OTHER_TICKS_MS = (1.0, 0.1, 0.01, 0.001)
_TOLERANCE = 0.04
_LEAST_READOUTS = 32


def tick_of(heads: np.ndarray, header: Header, note: Note) -> float:
    """Return Siemens' tick in ms, unless the header's TR and the first readouts' stamps agree on a finer one.

    A TR that covers several readouts only makes the tick seem coarser, so it cannot mislead.
    """
    counters, repetition_ms = heads["idx"], header.number("sequenceParameters/TR")
    is_alike = (counters["slice"] == counters["slice"][0]) & (counters["contrast"] == counters["contrast"][0])
    steps = np.diff(heads["acquisition_time_stamp"][is_alike].astype(float))
    if header.is_siemens or len(steps) < _LEAST_READOUTS:
        return SIEMENS_TICK_MS
    usual = steps[np.abs(steps - np.median(steps)) <= 1 + 0.2 * np.median(steps)]  # and no pause
    for tick_ms in _OTHER_TICKS_MS if len(usual) else ():
        if abs(usual.mean() * tick_ms - repetition_ms) < _TOLERANCE * repetition_ms:
            evidence = f"readouts are {usual.mean():.4g} ticks apart, and the TR is {repetition_ms:g} ms"
            note(Correction(f"a tick is taken as {tick_ms:g} ms", evidence, "buffer.tick_ms", is_warning=False))
            return tick_ms
    return SIEMENS_TICK_MS
