"""Letting reconstructions start, in order of arrival, as memory allows."""

import threading
from collections.abc import Callable


class Admission:
    def __init__(self, memory_bytes: int) -> None:
        self.memory_bytes = memory_bytes
        self._running: dict[str, int] = {}
        self._waiting: list[str] = []
        self._changed = threading.Condition()

    @property
    def reserved_bytes(self) -> int:
        with self._changed:
            return sum(self._running.values())

    def enter(
        self, job: str, size_bytes: int, tell_place: Callable[[int], None], is_off: Callable[[], bool] = lambda: False
    ) -> bool:
        """Wait for room, or until the job `is_off`, reporting each new place in the queue. Tell whether it got room.

        A job that has entered before keeps its room.
        """
        told = 0
        with self._changed:
            if job in self._running or not size_bytes:
                return True
            self._waiting.append(job)
        while True:
            with self._changed:
                place = self._waiting.index(job) + 1
                fits = not self._running or self.reserved_bytes + size_bytes <= self.memory_bytes
                if (is_admitted := place == 1 and fits) or is_off():
                    self._waiting.remove(job)
                    self._running |= {job: size_bytes} if is_admitted else {}
                    self._changed.notify_all()
                    return is_admitted
                if place == told:
                    self._changed.wait(0.2)
                    continue
            told = place
            tell_place(place)  # outside the lock, since a client may be slow to take it

    def grow(self, job: str, size_bytes: int) -> bool:
        """Raise a running job's room to this size, unless that takes what others have been promised."""
        with self._changed:
            more_bytes = size_bytes - self._running.get(job, size_bytes)
            if more_bytes > 0 and len(self._running) > 1 and self.reserved_bytes + more_bytes > self.memory_bytes:
                return False
            self._running |= {job: size_bytes} if more_bytes > 0 else {}
            return True

    def keeps_others_waiting(self, job: str) -> bool:
        with self._changed:
            return job in self._running and bool(self._waiting)

    def leave(self, job: str) -> None:
        with self._changed:
            self._running.pop(job, None)
            self._changed.notify_all()
