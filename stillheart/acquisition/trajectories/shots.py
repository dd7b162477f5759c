"""Finding the shots of a free-running scan."""

from dataclasses import dataclass

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Correction, Note
from stillheart.acquisition.readouts import echo_sample
from stillheart.mrd.header import Limit
from stillheart.mrd.messages import Readouts

_LONGEST_SHOT = 256
_LEAST_SHOTS = 5


@dataclass(frozen=True)
class Shots:
    length: int
    first: int = 0
    """Where counting starts: the first value of idx.segment, or else minus the spokes lost before the first."""
    follows_counter: bool = False

    def numbers(self, heads: np.ndarray, seen: int) -> np.ndarray:
        """(readout,): the shot of each of these imaging readouts, which follow `seen` others."""
        if self.follows_counter:
            return (heads["idx"]["segment"].astype(int) - self.first).clip(0)
        return (seen + np.arange(len(heads)) - self.first) // self.length


def find_shots(first: Readouts, limit: Limit | None, choices: Choices, note: Note) -> Shots | None:
    """From the first imaging readouts, straightened."""
    if choices.spokes_per_shot:
        return Shots(choices.spokes_per_shot)
    segment = first.heads["idx"]["segment"].astype(int)
    lengths = np.diff(np.flatnonzero(np.diff(segment, prepend=-1)))
    if len(lengths) and np.median(lengths) >= 2 and (np.diff(segment) >= 0).all():
        start = limit.minimum if limit and limit.minimum == segment[0] else 0
        if segment[0] > start and not first.trajectory.size:
            finding = f"the first {segment[0]} shots are taken as not sent; if they were, the image is turned about z"
            note(Correction(finding, f"idx.segment starts at {segment[0]}, and the header's limit does not"))
        return Shots(int(np.median(lengths)), start, follows_counter=True)
    if first.trajectory.size:
        features, alike = first.trajectory[:, -1], "has the same direction"
    else:
        echo = echo_sample(first.heads)
        features, alike = (
            first.data[:, :: first.data.shape[1] // 8 + 1, max(echo - 12, 0) : echo + 13].reshape(len(first), -1),
            "is alike",
        )
    if (found := period(features)) is None:
        return None
    length, offset = found
    evidence = f"idx.segment does not count shots, but one readout in {length} {alike}"
    note(Correction(f"shots are taken as {length} spokes long", evidence, "trajectory.spokes_per_shot"))
    if offset and not first.trajectory.size:
        finding = "the first shot is taken to have lost its start; if it is no shot, the image is turned about z"
        note(Correction(finding, f"{offset} readouts come before the first superior-inferior spoke"))
    return Shots(length, offset - length if offset else 0)


def period(features: np.ndarray) -> tuple[int, int] | None:
    """The L and the offset o for which rows o, o + L, o + 2 L, ... of `features` (readout, n) are alike, if any."""
    features = features.astype(complex)
    features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-300)  # the first shots are brighter
    spreads = {}
    for length in range(2, min(_LONGEST_SHOT, len(features) // _LEAST_SHOTS) + 1):
        classes = features[: len(features) // length * length].reshape(-1, length, features.shape[1])
        spreads[length] = (1 - np.square(np.abs(classes.mean(0))).sum(1)) * len(classes) / (len(classes) - 1)
    if not spreads:
        return None
    overall, least = features.var(0).sum(), min(spread.min() for spread in spreads.values())
    tight = least + 0.15 * (overall - least)
    for length, spread in spreads.items() if least < overall / 2 else ():
        if spread.min() <= tight:
            offset = 0 if spread[0] <= min(tight, 2 * spread.min() + 1e-6) else int(spread.argmin())
            return (length, offset) if np.percentile(spread, 70) > (tight + overall) / 2 else None
    return None
