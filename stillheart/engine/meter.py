"""Time and memory of each step, though the steps are generators that call one another."""

import threading
import time
from types import TracebackType

import psutil

from stillheart.chain.findings import Findings

_SAMPLE_EVERY_S = 0.05


class Meter:
    """Charges elapsed time, and the memory seen meanwhile, to the step that is running."""

    def __init__(self) -> None:
        self._running: Findings | None = None
        self._since = time.perf_counter()
        self._stopped = threading.Event()
        self._process = psutil.Process()

    def switch_to(self, step: Findings | None) -> Findings | None:
        """Returns the step that was running."""
        previous, now = self._running, time.perf_counter()
        if previous is not None:
            previous.seconds += now - self._since
            if not previous.peak_memory_bytes:
                self._sample()
        self._running, self._since = step, now
        return previous

    def __enter__(self) -> "Meter":
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._stopped.set()

    def _watch(self) -> None:
        while not self._stopped.wait(_SAMPLE_EVERY_S):
            self._sample()

    def _sample(self) -> None:
        if (step := self._running) is not None:
            step.peak_memory_bytes = max(step.peak_memory_bytes, self._process.memory_info().rss)
