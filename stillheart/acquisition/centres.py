"""Which line or partition passes through the middle of k-space."""

from collections.abc import Callable

import numpy as np

from stillheart.acquisition.description import Correction, Note
from stillheart.acquisition.readouts import echo_sample
from stillheart.mrd.header import Limit

AXIS_WORDS = ("line", "partition")
_FAINT = 0.1  # of the strongest line's energy
_MARGIN = 3


def energy_profile(steps: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values that `steps` (readout,) take, and the greatest `energy` (readout,) at each."""
    values, member = np.unique(steps, return_inverse=True)
    profile = np.zeros(len(values))
    np.maximum.at(profile, member, energy)
    return values, profile


def clear_peak(steps: np.ndarray, energy: np.ndarray) -> int | None:
    """The step of the strongest readout, if the signal has died down on both sides of it."""
    values, profile = energy_profile(steps, energy)
    ends = np.r_[profile[:_MARGIN], profile[-_MARGIN:]]
    return int(values[profile.argmax()]) if ends.max() < _FAINT * profile.max() else None


def find_centre(
    axis: int, steps: np.ndarray, energy: np.ndarray, limit: Limit | None, own: int, size: int, note: Note
) -> int:
    """The first that lies near the strongest readout: the header's `limit`, the readouts' `own` claim, size // 2.

    The strongest readout is itself a line or two off where the image has a phase gradient, so it comes last.
    """
    stated = limit.centre if limit and limit.maximum and steps.max() <= limit.maximum else None
    is_unset = stated == 0 and steps.max() > 1
    middle = (int(steps.max()) + 1) // 2 if is_unset or steps.max() >= size else size // 2
    claims = [claim for claim in (None if is_unset else stated, own or None, middle) if claim is not None]
    peak = clear_peak(steps, energy)
    if peak is None:
        values, profile = energy_profile(steps, energy)
        if is_unset and values[0] == 0 and profile[0] == profile.max() > profile[-1] / _FAINT:
            return 0
        centre, evidence = claims[0], "the header's is 0, but the signal does not peak there"
    else:
        stride = int(np.median(np.diff(np.unique(steps))))
        near = [claim for claim in claims if abs(claim - peak) <= max(2, stride, 0.02 * size)]
        centre, evidence = near[0] if near else peak, f"the signal peaks at {peak}"
        evidence += "" if stated is None else f", and the header says {stated}"
    if centre != (claims[0] if stated is None else stated):
        note(Correction(f"{AXIS_WORDS[axis]} {centre} is taken as the centre of k-space", evidence))
    return centre


def with_true_echo(heads: np.ndarray, peak: Callable[[], int], encoded_samples: int, note: Note) -> np.ndarray:
    """Return the heads with a partial echo's true place, if they claim its middle and the `peak` denies it."""
    samples, claimed = int(heads["number_of_samples"][0]), echo_sample(heads)
    if not encoded_samples // 2 < samples < encoded_samples or claimed != samples // 2:
        return heads
    found = peak()
    echo = min((claimed, samples - encoded_samples // 2, encoded_samples // 2), key=lambda own: abs(own - found))
    if echo != claimed and abs(echo - found) <= _MARGIN:
        evidence = f"the readouts say {claimed}, but they are partial and their signal peaks at {found}"
        note(Correction(f"sample {echo} is taken as the echo", evidence, is_warning=False))
        heads = heads.copy()
        heads["center_sample"] = echo
    return heads
