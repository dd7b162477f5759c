"""Work on a thread of its own, that stands still whenever something more urgent is to be done."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from stillheart.compute import behind


class _Abandoned(BaseException):
    """No handler of the work's own errors catches it."""


class Background:
    """It stops between the tasks of `in_parallel`. Pauses change when the work is done, and never its result."""

    def __init__(self) -> None:
        self._may_run, self._is_abandoned = threading.Event(), False
        self._thread: threading.Thread | None = None
        self.carry_on()

    def start(self, work: Callable[[], object]) -> None:
        """It follows whatever work is still under way."""
        before = self._thread

        def run() -> None:
            if before:
                before.join()
            with contextlib.suppress(_Abandoned):
                behind(self._gate, work)

        self._thread = threading.Thread(target=run, name="background", daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def pause(self) -> None:
        self._may_run.clear()

    def carry_on(self) -> None:
        self._may_run.set()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.carry_on()

    def finish(self) -> None:
        """Wait for the work to end."""
        self.carry_on()
        if self._thread:
            self._thread.join()

    def close(self) -> None:
        """Whatever is left of the work ends at its next task."""
        self._is_abandoned = True
        self.carry_on()

    def _gate(self) -> None:
        self._may_run.wait()
        if self._is_abandoned:
            raise _Abandoned
