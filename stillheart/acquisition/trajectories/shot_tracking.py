"""Numbering the shots of a scan that has no counter, by the spoke that starts each. Readouts may be lost on the way."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from stillheart.encoding.trajectory import GOLDEN_ANGLE

_SETTLED, _AHEAD = 4, 3  # shots that are numbered at a time, and later ones that have a say in it
# Costs are negative logarithms of odds. No one readout, however odd, may outweigh a loss and its undoing.
_LOSS_COST, _MISTIMED_COST, _MOST_COST = 9.0, 12.0, 6.0
_LEAST_SPREAD = 0.1  # of a cue
_MEMORY = 0.1  # a shot's share in what is usual, so that breathing and movement are followed
_STAMP_TICKS = 1.2  # two stamps are each rounded, and the usual times are estimates
_HISTORY = 144  # shots; among so many, one has the azimuth of any other to within 1.5 degrees
_LEAST_HISTORY, _MOST_UNTIMED = 13, 12
_CLEARLY = 1.5  # how much better another azimuth must fit than the one that the stamps give


@dataclass(frozen=True)
class RepeatedSpoke:
    shots: np.ndarray
    """(shot, spoke, feature): some intact shots in a row, each readout as a unit vector."""
    ticks: np.ndarray
    """(shot, spoke): their time stamps, which need not advance."""
    is_phyllotaxis: bool
    """Whether a shot's number sets its azimuth, and so must be exact."""


class ShotTracker:
    """Finds each readout's place in its shot by Viterbi's method. A shot that has lost readouts is left short.

    The cues are how unlike the repeated spoke a readout is, how unlike the one before it, and the time between the two.
    """

    def __init__(self, known: RepeatedSpoke) -> None:
        self._is_phyllotaxis, self._length = known.is_phyllotaxis, known.shots.shape[1]
        self._first_spoke = unit(known.shots[:, 0].mean(0))
        self._floor = float(np.median(distances(known.shots[:, 0], self._first_spoke))) + 1e-4
        flat = np.concatenate(known.shots)
        cues = self._cues(flat, np.roll(flat, 1, 0)).reshape(*known.ticks.shape, -1)
        self._usual = np.median(cues, axis=0)
        self._spread = np.abs(cues - self._usual).mean(0)
        due = stats.trim_mean(known.ticks - known.ticks[:, :1], 0.1)
        self._period = max(float(stats.trim_mean(np.diff(known.ticks[:, 0]), 0.1)), 0)
        places = np.arange(self._length)
        self._steps = (places - places[:, None] - 1) % self._length + 1
        self._step_ticks = due - due[:, None] + self._period * (places <= places[:, None])
        self._features, self._ticks = flat[:0], np.zeros(0)
        self._last: tuple[np.ndarray, float, int] | None = None  # a readout, its stamp, and its place in the whole scan
        self._shot: list[np.ndarray] = []  # the cues since the shot's start or the last loss
        self._spokes: list[np.ndarray] = []  # the last shot's worth of features
        self._history: dict[int, np.ndarray] = {}
        self.numbers = np.zeros(0, int)
        """(readout,): those that are settled and have not been taken."""

    def add(self, features: np.ndarray, ticks: np.ndarray) -> None:
        """features: (readout, n) unit vectors; ticks: (readout,)."""
        self._features, self._ticks = np.concatenate([self._features, features]), np.r_[self._ticks, ticks]
        while len(self._features) >= (_SETTLED + _AHEAD) * self._length:
            self._settle()

    def finish(self) -> None:
        while len(self._features):
            self._settle()

    def take(self, count: int) -> np.ndarray:
        taken, self.numbers = self.numbers[:count], self.numbers[count:]
        return taken

    def _cues(self, features: np.ndarray, before: np.ndarray) -> np.ndarray:
        """(readout, 2)."""
        return np.log(np.stack([distances(features, self._first_spoke), distances(features, before)], -1) + self._floor)

    def _settle(self) -> None:
        length = self._length
        features, ticks = (own[: (_SETTLED + _AHEAD) * length] for own in (self._features, self._ticks))
        before, before_ticks, position = self._last or (features[-1], ticks[0] - self._step_ticks[-1, 0], -1)
        cues, gaps = self._cues(features, np.vstack([before, features[:-1]])), np.diff(ticks, prepend=before_ticks)
        if not self._last:
            cues[0, 1] = self._usual[0, 1]
        places, numbers = self._likeliest_places(cues, gaps, position % length), []
        for n, place in enumerate(places[: _SETTLED * length]):
            step = int(self._steps[position % length, place])
            step += length * self._shots_lost(position, step, gaps[n], features[n:], places[n:])
            self._shot = [*self._shot, cues[n]] if step == 1 and place else [cues[n]]
            self._spokes = [*self._spokes[1 - length :], features[n]]
            numbers.append((position := position + step) // length)
            if len(self._shot) == length:
                self._learn(numbers[-1], np.array(self._spokes), np.array(self._shot))
        count = len(numbers)
        self._last = features[count - 1], ticks[count - 1], position
        self.numbers = np.r_[self.numbers, numbers]
        self._features, self._ticks = self._features[count:], self._ticks[count:]

    def _likeliest_places(self, cues: np.ndarray, gaps: np.ndarray, start: int) -> np.ndarray:
        """(readout,), after a readout at the place `start`."""
        spread = self._spread + _LEAST_SPREAD
        misfits = np.minimum(np.abs(cues[:, None] - self._usual) / spread + np.log(spread), _MOST_COST).sum(2)
        moves = {gap: _LOSS_COST * (self._steps > 1) + _MISTIMED_COST * self._mistimed(gap) for gap in set(gaps)}
        costs, sources = np.where(np.arange(self._length) == start, 0, np.inf), []
        for misfit, gap in zip(misfits, gaps, strict=True):
            options = costs[:, None] + moves[gap]
            sources.append(options.argmin(0))
            costs = options.min(0) + misfit
        places = [int(costs.argmin())]
        for source in sources[:0:-1]:
            places.append(source[places[-1]])
        return np.array(places[::-1])

    def _mistimed(self, gap_ticks: float) -> np.ndarray:
        """(from, to): which steps do not take this time, whatever whole shots are lost besides."""
        if not self._period:  # no stamp then speaks for a loss
            return self._steps > 1
        late = gap_ticks - self._step_ticks
        return np.asarray(np.abs(late - self._period * np.rint(late / self._period).clip(0)) > _STAMP_TICKS)

    def _shots_lost(self, position: int, step: int, gap_ticks: float, coming: np.ndarray, places: np.ndarray) -> int:
        """The stamps tell how many whole shots a gap has taken, unless it was a pause. The azimuth tells which."""
        late = gap_ticks - self._step_ticks[position % self._length, places[0]]
        timed = max(round(late / self._period), 0) if self._period else 0
        rivals = range(_MOST_UNTIMED) if step > 1 and not self._period else {timed, 0}
        if len(rivals) == 1 or not self._is_phyllotaxis or len(self._history) < _LEAST_HISTORY:
            return timed
        numbers, earlier = np.array(list(self._history)), np.array(list(self._history.values()))
        shots = (position + step) // self._length + np.r_[0, np.cumsum(np.diff(places) <= 0)]

        def misfit(lost: int) -> float:
            nearest = np.cos((shots[:, None] + lost - numbers) * GOLDEN_ANGLE).argmax(1)
            return float(np.median(distances(coming, earlier[nearest, places])))

        return min(rivals, key=lambda lost: misfit(lost) * (1 if lost == timed else _CLEARLY))

    def _learn(self, number: int, shot: np.ndarray, cues: np.ndarray) -> None:
        """From a whole shot (spoke, n)."""
        turn = np.exp(-1j * np.angle(np.vdot(self._first_spoke, shot[0])))
        self._first_spoke = unit(self._first_spoke + _MEMORY * (turn * shot[0] - self._first_spoke))
        change = cues - self._usual
        self._usual += _MEMORY * change
        self._spread += _MEMORY * (np.abs(change) - self._spread)
        self._history[number] = shot
        if len(self._history) > _HISTORY:
            del self._history[next(iter(self._history))]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Along the last axis. Zeros stay."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """1 - |<a, b>|² of unit vectors along the last axis, which no gain or phase changes."""
    return (1 - np.square(np.abs(np.vecdot(a, b)))).clip(0)
