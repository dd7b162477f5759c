"""Finding the shots of a free-running scan."""

import collections
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Correction, Note
from stillheart.acquisition.readouts import echo_sample, straightened
from stillheart.acquisition.trajectories.shot_tracking import RepeatedSpoke, ShotTracker, distances, unit
from stillheart.mrd.clock import SIEMENS_TICK_MS, seconds_since
from stillheart.mrd.header import Limit
from stillheart.mrd.messages import Readouts

_LONGEST_SHOT = 256
_LEAST_SHOTS = 5


@dataclass(frozen=True)
class Shots:
    length: int
    first: int = 0
    """The first value of idx.segment."""
    follows_counter: bool = False
    repeated: RepeatedSpoke | None = None
    """Without this or a counter, readouts are just counted."""


class ShotNumbering:
    """Writes each readout's shot into `idx.segment`. Without a counter that takes a look at the next few shots."""

    def __init__(self, shots: Shots, later_echoes: Mapping[int, Readouts]) -> None:
        self._shots, self._seen = shots, collections.Counter[int]()
        self._trackers: dict[int, ShotTracker] = {}
        self._waiting = collections.deque[tuple[object, int | None]]()
        self._first_tick: int | None = None
        for echo, first in later_echoes.items() if shots.repeated else ():  # their repeated spoke looks different
            if (own := _repeated_spoke(first)) and own.shots.shape[1] == shots.length:
                self._trackers[echo] = ShotTracker(own)

    def add(self, item: object, echo: int | None) -> list[tuple[object, int | None]]:
        """`echo` is None for what is no readout of a shot. Returns the pairs that are ready, in their order."""
        shots = self._shots
        if isinstance(item, Readouts) and echo is not None:
            counters, ticks = item.heads["idx"], item.heads["acquisition_time_stamp"]
            if shots.repeated:
                self._first_tick = int(ticks[0]) if self._first_tick is None else self._first_tick
                if echo not in self._trackers:
                    self._trackers[echo] = ShotTracker(shots.repeated)
                self._trackers[echo].add(features_of(straightened(item)), _ticks_since(ticks, self._first_tick))
            elif shots.follows_counter:
                counters["segment"] = (counters["segment"].astype(int) - shots.first).clip(0)
            else:
                counters["segment"] = (self._seen[echo] + np.arange(len(item))) // shots.length
                self._seen[echo] += len(item)
        self._waiting.append((item, echo))
        return self._ready()

    def finish(self) -> list[tuple[object, int | None]]:
        for tracker in self._trackers.values():
            tracker.finish()
        return self._ready()

    def _ready(self) -> list[tuple[object, int | None]]:
        ready = []
        while self._waiting:
            item, echo = self._waiting[0]
            if isinstance(item, Readouts) and echo is not None and (tracker := self._trackers.get(echo)):
                if len(tracker.numbers) < len(item):
                    break
                item.heads["idx"]["segment"] = tracker.take(len(item)).clip(0, np.iinfo(np.uint16).max)
            ready.append(self._waiting.popleft())
        return ready


def shot_numbers(readouts: Readouts, shots: Shots) -> np.ndarray:
    """(readout,), of a scan's first readouts, which are left as they are."""
    numbering, own = ShotNumbering(shots, {}), replace(readouts, heads=readouts.heads.copy())
    numbering.add(own, 0)
    numbering.finish()
    return own.heads["idx"]["segment"].astype(int)


def find_shots(first: Readouts, limit: Limit | None, choices: Choices, note: Note) -> Shots | None:
    """From the first imaging readouts, straightened."""
    if choices.spokes_per_shot:
        found = _repeated_spoke(first)
        is_as_given = found is not None and found.shots.shape[1] == choices.spokes_per_shot
        return Shots(choices.spokes_per_shot, repeated=found if is_as_given else None)
    segment = first.heads["idx"]["segment"].astype(int)
    lengths = np.diff(np.flatnonzero(np.diff(segment, prepend=-1)))
    if len(lengths) and np.median(lengths) >= 2 and (np.diff(segment) >= 0).all():
        start = limit.minimum if limit and limit.minimum == segment[0] else 0
        if segment[0] > start and not first.trajectory.size:
            finding = f"the first {segment[0]} shots are taken as not sent; if they were, the image is turned about z"
            note(Correction(finding, f"idx.segment starts at {segment[0]}, and the header's limit does not"))
        return Shots(int(np.median(lengths)), start, follows_counter=True)
    if (found := _repeated_spoke(first)) is None:
        return None
    shots = Shots(length := found.shots.shape[1], repeated=found)
    alike = "has the same direction" if first.trajectory.size else "is alike"
    evidence = f"idx.segment does not count shots, but one readout in {length} {alike}"
    note(Correction(f"shots are taken as {length} spokes long", evidence, "trajectory.spokes_per_shot"))
    if (offset := int((shot_numbers(first, shots) == 0).sum()) % length) and not first.trajectory.size:
        finding = "the first shot is taken to have lost its start; if it is no shot, the image is turned about z"
        note(Correction(finding, f"{offset} readouts come before the first superior-inferior spoke"))
    return shots


def features_of(readouts: Readouts) -> np.ndarray:
    """(readout, n) unit vectors, equal for equal spokes: where it ends if that was sent, or else its echo."""
    if readouts.trajectory.size:
        ends = unit(np.nan_to_num(readouts.trajectory[:, -1].astype(float), posinf=0, neginf=0))
        return unit(np.c_[ends, np.ones(len(ends))].astype(complex))  # the 1 tells a spoke from its opposite
    echo = echo_sample(readouts.heads)
    middle = readouts.data[:, :: readouts.data.shape[1] // 8 + 1, max(echo - 12, 0) : echo + 13]
    return unit(np.nan_to_num(middle.reshape(len(readouts), -1).astype(complex), posinf=0, neginf=0))


def _ticks_since(stamps: np.ndarray, first: int) -> np.ndarray:
    return np.rint(seconds_since(stamps, first, SIEMENS_TICK_MS) * 1000 / SIEMENS_TICK_MS)


def _repeated_spoke(first: Readouts) -> RepeatedSpoke | None:
    """A lost readout blurs the period of the whole, so where quarters agree on one, the clearest of them counts."""
    features, everything = features_of(first), np.arange(len(first))
    quarters = [rows for part in np.array_split(everything, 4) if (rows := _whole_shots(features, part)) is not None]
    lengths = [rows.shape[1] for rows in quarters]
    agreeing = [rows for rows in quarters if lengths.count(rows.shape[1]) >= 2]
    rows = max(agreeing, key=lambda rows: _least_leap(features[rows]), default=None)
    if rows is None and (rows := _whole_shots(features, everything)) is None:
        return None
    stamps = first.heads["acquisition_time_stamp"]
    return RepeatedSpoke(features[rows], _ticks_since(stamps, int(stamps[0]))[rows], not first.trajectory.size)


def _least_leap(shots: np.ndarray) -> float:
    """To the start of a shot in `shots` (shot, spoke, n), less the usual step. After a lost readout there is none."""
    steps = distances(shots[:, 1:], shots[:, :-1])
    return float(distances(shots[1:, 0], shots[:-1, -1]).min() - np.median(steps))


def _whole_shots(features: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Those `rows` of `features` (readout, n) as (shot, spoke), if one of them repeats."""
    if (found := period(features[rows])) is None:
        return None
    length, offset = found
    return rows[offset : offset + (len(rows) - offset) // length * length].reshape(-1, length)


def period(features: np.ndarray) -> tuple[int, int] | None:
    """The L and the offset o for which the unit vectors o, o + L, o + 2 L, ... of `features` (readout, n) are alike.

    The spokes next to the pole hardly move in the first shots, and have no eddy currents, so they may be the most
    alike. But only the repeated one follows a leap.
    """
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
            means = features[: len(features) // length * length].reshape(-1, length, features.shape[1]).mean(0)
            leaps = np.linalg.norm(means - np.roll(means, 1, 0), axis=1)
            offset = int(np.where(spread <= (tight + overall) / 2, leaps, -1).argmax())
            return (length, offset) if np.percentile(spread, 70) > (tight + overall) / 2 else None
    return None
