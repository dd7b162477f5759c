"""One line of progress that works in a terminal and in a notebook alike."""

import sys
import threading
import time

_QUIET_S, _EVERY_S, _WIDTH = 3.0, 1.0, 100


class StatusLine:
    """Shows the time that has passed and the latest `text`, once a call has turned out to be long."""

    def __init__(self, is_shown: bool) -> None:
        self.text, self._is_shown, self._ended = "reading", is_shown, threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> "StatusLine":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _show(self) -> None:
        started, has_ended = time.monotonic(), False
        if not self._is_shown or self._ended.wait(_QUIET_S):
            return
        while not has_ended:
            self._write(f"{time.monotonic() - started:4.0f} s  {self.text.strip()}")
            has_ended = self._ended.wait(_EVERY_S)
        self._write(f"{time.monotonic() - started:4.0f} s", "\n")

    def _write(self, line: str, end: str = "") -> None:
        print(f"\r{line[:_WIDTH]:{_WIDTH}}", end=end, file=sys.stderr, flush=True)
