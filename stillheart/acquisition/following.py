"""What only the whole stream can tell: each readout's shot, the pattern, failed coils, and what never came."""

from collections.abc import Iterator

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Correction, Note
from stillheart.acquisition.faults.mending import LostCoils
from stillheart.acquisition.inference import Inferred
from stillheart.acquisition.readouts import is_for_the_image, layout_of, straightened
from stillheart.acquisition.trajectories.pattern_watch import PatternWatch
from stillheart.acquisition.trajectories.shots import ShotNumbering
from stillheart.findings import causes
from stillheart.mrd.messages import Flag, Readouts, flagged

_FIRST_ECHO = -1


class Follower:
    """It alone changes the description's `pattern` and `lost_coils`."""

    def __init__(self, inferred: Inferred, choices: Choices, note: Note) -> None:
        self._acquisition, self._layout, self._note = inferred.acquisition, inferred.layout, note
        self._counters: dict[str, set[int]] = {"slice": set(), "contrast": set(), "repetition": set()}
        self._numbering = ShotNumbering(inferred.shots, inferred.later_echoes) if inferred.shots else None
        self._watch: PatternWatch | None = None
        if inferred.shots and (positions := self._acquisition.positions) is not None:
            limit = self._acquisition.spaces[0].limits.get("segment")
            self._watch = PatternWatch(inferred.shots.length, positions, limit, choices, note)

    def take(self, items: list[object]) -> list[object]:
        """Return the items that are ready, which may be earlier ones. The description then covers them."""
        ready = [numbered for item in items for numbered in self._numbered(item)]
        return self._watched(ready)

    def finish(self) -> Iterator[object]:
        """Yield whatever still waits, and then say what is missing."""
        yield from self._watched(self._numbering.finish() if self._numbering else [])
        if self._watch:
            self._acquisition.pattern = self._watch.final()
        for name, values in self._counters.items():
            if 0 < len(values) < (planned := self._acquisition.spaces[0].count(name)):
                evidence = f"{len(values)} came of the header's {planned}"
                self._note(Correction(f"{name}s are missing", evidence, cause=causes.DATA_MISSING))

    def _numbered(self, item: object) -> list[tuple[object, int | None]]:
        echo = None
        if isinstance(item, LostCoils):
            self._acquisition.lost_coils = item.coils
            return []
        if isinstance(item, Readouts) and flagged(item.heads[:1], Flag.HP_FEEDBACK)[0] and self._layout:
            self._counters["contrast"].update(item.heads["idx"]["contrast"].tolist())
        if isinstance(item, Readouts) and layout_of(item) == self._layout and is_for_the_image(item):
            for name, values in self._counters.items():
                values.update(np.unique(item.heads["idx"][name]).tolist())
            is_later = self._acquisition.is_later_echo(item.heads)
            echo = int(item.heads["idx"]["contrast"][0]) if is_later else _FIRST_ECHO
        return self._numbering.add(item, echo) if self._numbering else [(item, echo)]

    def _watched(self, ready: list[tuple[object, int | None]]) -> list[object]:
        if self._watch:
            for item, echo in ready:
                if isinstance(item, Readouts) and echo == _FIRST_ECHO:
                    self._watch.add(straightened(item).data, item.heads["idx"]["segment"].astype(int))
            self._acquisition.pattern = self._watch.current().pattern
        return [item for item, _ in ready]
