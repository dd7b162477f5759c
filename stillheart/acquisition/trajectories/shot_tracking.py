"""Numbering the shots of a scan that has no counter, by the spoke that starts each. Readouts may be lost on the way."""

from dataclasses import dataclass

import numpy as np

from stillheart.encoding.trajectory import GOLDEN_ANGLE

_AHEAD = 4  # shots that must agree before the count is taken up at another place
_CLEARLY = 2.0  # of the misfit; in intact scans no other place has come below 1
_MEMORY = 0.1  # a shot's share in what is usual, so that breathing and movement are followed
_HISTORY = 144  # shots; among so many, one has the azimuth of any other to within 1.5 degrees
_LEAST_HISTORY, _MOST_UNTIMED = 13, 12


@dataclass(frozen=True)
class RepeatedSpoke:
    shots: np.ndarray
    """(shot, spoke, feature): some intact shots, each readout as a unit vector."""
    is_phyllotaxis: bool
    """Whether a shot's number sets its azimuth, and so must be exact."""


class ShotTracker:
    """From spoke to spoke, a shot's readouts grow less like the first, and then the next shot starts.

    That saw-tooth is matched against the readouts to come. A shot that has lost some is left short.
    """

    def __init__(self, known: RepeatedSpoke) -> None:
        self._is_phyllotaxis, self._length = known.is_phyllotaxis, known.shots.shape[1]
        self._first_spoke = unit(known.shots[:, 0].mean(0))
        self._floor = float(np.median(distances(known.shots[:, 0], self._first_spoke))) + 1e-4
        self._profile = np.median(self._unlikeness(known.shots), axis=0)
        self._features, self._times_s = known.shots[0, :0], np.zeros(0)
        self._number, self._periods_s = 0, list[float]()
        self._history: dict[int, np.ndarray] = {}
        self.numbers = np.zeros(0, int)
        """(readout,): those that are settled and have not been taken."""

    def add(self, features: np.ndarray, times_s: np.ndarray) -> None:
        """features: (readout, n) unit vectors; times_s: (readout,), which need not advance."""
        self._features = np.concatenate([self._features, features])
        self._times_s = np.r_[self._times_s, times_s]
        while len(self._features) >= (_AHEAD + 1) * self._length:
            self._settle_a_shot()

    def finish(self) -> None:
        while len(self._features):
            self._settle_a_shot()

    def take(self, count: int) -> np.ndarray:
        taken, self.numbers = self.numbers[:count], self.numbers[count:]
        return taken

    def _unlikeness(self, features: np.ndarray) -> np.ndarray:
        return np.log(distances(features, self._first_spoke) + self._floor)

    def _settle_a_shot(self) -> None:
        count = self._next_start()
        shot, self._features = self._features[:count], self._features[count:]
        self.numbers = np.r_[self.numbers, np.full(len(shot), self._number)]
        if len(shot) == self._length and shot[0].any():
            turn = np.exp(-1j * np.angle(np.vdot(self._first_spoke, shot[0])))
            self._first_spoke = unit(self._first_spoke + _MEMORY * (turn * shot[0] - self._first_spoke))
            self._profile += _MEMORY * (self._unlikeness(shot) - self._profile)
            self._history[self._number] = shot
            if len(self._history) > _HISTORY:
                del self._history[next(iter(self._history))]
        if len(self._features):
            self._number += self._shots_passed(self._times_s[count] - self._times_s[0], count == self._length)
        self._times_s = self._times_s[count:]

    def _next_start(self) -> int:
        length = self._length
        values = self._unlikeness(self._features[: (_AHEAD + 1) * length])
        if not (shots := max(len(values) // length - 1, 0)):
            return length
        windows = np.lib.stride_tricks.sliding_window_view(values, length)[1 : 1 + shots * length]
        misfits = (windows - self._profile).var(1).reshape(shots, length).sum(0)
        best = int(misfits.argmin()) + 1
        if misfits[-1] <= _CLEARLY * misfits[best - 1]:
            return length
        # Readouts are lost within the next shots. It is in this one if the next does not start where it is due.
        return best if values[best - 1] - values[best] > values[length - 1] - values[length] else length

    def _shots_passed(self, duration_s: float, is_whole: bool) -> int:
        """The stamps tell how many shots a gap has taken, unless it was a pause. The azimuth tells the two apart."""
        period_s = float(np.median(self._periods_s)) if self._periods_s else 0.0
        if is_whole:
            self._periods_s = [*self._periods_s[-8:], duration_s]
        timed = max(round(duration_s / period_s), 1) if period_s > 0 else 1
        rivals = [timed, 1] if period_s > 0 or is_whole else list(range(1, _MOST_UNTIMED + 1))
        coming = self._features[: min(len(self._features) // self._length, _AHEAD) * self._length]
        if len(set(rivals)) == 1 or not self._is_phyllotaxis or len(self._history) < _LEAST_HISTORY or not len(coming):
            return timed
        numbers, earlier = np.array(list(self._history)), list(self._history.values())

        def misfit(passed: int) -> float:
            wanted = self._number + passed + np.arange(len(coming) // self._length)
            nearest = np.cos((wanted[:, None] - numbers) * GOLDEN_ANGLE).argmax(1)
            return float(np.median(distances(coming, np.concatenate([earlier[n] for n in nearest]))))

        return min(rivals, key=misfit)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Along the last axis. Zeros stay."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """1 - |<a, b>|² of unit vectors along the last axis, which no gain or phase changes."""
    return (1 - np.square(np.abs(np.vecdot(a, b)))).clip(0)
