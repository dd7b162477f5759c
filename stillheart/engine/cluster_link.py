"""Calls to a Dask scheduler, none of which can wait for ever."""

import contextlib
import functools
import pickle
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from stillheart.provenance import source_digest

_ANSWER_S = 10.0
_WITHOUT_WORKERS_S = 20.0
_SLOWEST_BYTES_A_SECOND = 5e6
_MOST_BYTES = 2**31  # a task is one frame of a message, and the scheduler holds several copies of it


class Unfit(Exception):
    """Why the cluster cannot do a job, in words for the operator."""


@dataclass
class Kept:
    """Stands for a result that lies on a worker."""

    future: Any
    worker: str | None
    """None if any may hold a copy."""


@dataclass
class Answer:
    value: Any
    seconds: float
    size_bytes: int

    def __sizeof__(self) -> int:
        """Dask moves a task to its largest input, rather than that input to the task."""
        return self.size_bytes


class Call:
    """Opaque to Dask, which would otherwise search the arguments for tasks and rebuild them."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.places = [n for n, argument in enumerate(arguments) if isinstance(argument, Kept)]
        plain = [None if n in self.places else argument for n, argument in enumerate(arguments)]
        self.pickled, arrays = _pickled((function, plain))
        self.size_bytes = len(self.pickled) + sum(array.nbytes for array in arrays)
        if self.size_bytes >= _MOST_BYTES:
            raise Unfit(f"its {self.size_bytes / 2**30:.1f} GiB are more than the 2 GiB that one task may carry")
        self.arrays, self.version = [bytes(array) for array in arrays], source_digest()

    def run(self, *kept: Answer) -> Answer:
        if self.version != source_digest():
            raise Unfit("a worker has another version of Stillheart; install the server's there")
        function, arguments = pickle.loads(self.pickled, buffers=map(bytearray, self.arrays))
        for place, answer in zip(self.places, kept, strict=True):
            arguments[place] = answer.value
        threadpool_limits(1)  # as on the server, so that sums are taken in the same order
        started = time.perf_counter()
        value = function(*arguments)
        seconds, (pickled, arrays) = time.perf_counter() - started, _pickled(value)
        return Answer(value, seconds, len(pickled) + sum(array.nbytes for array in arrays))


class ClusterLink:
    """Once one call has timed out, all others fail at once."""

    def __init__(self, address: str) -> None:
        import distributed

        # Data travel inside the task, because scattered data would die with their worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        self._lost: Unfit | None = None
        self._unsent_bytes = 0
        self._client = self._within(_ANSWER_S, distributed.Client, address, timeout=_ANSWER_S, set_as_default=False)

    def __enter__(self) -> "ClusterLink":
        return self

    def __exit__(self, *_: object) -> None:
        self._lost = None
        with contextlib.suppress(Exception):
            self._within(_ANSWER_S / 5, self._client.close, _ANSWER_S / 5)

    def workers(self) -> list[str]:
        """Those that take work. One that is short of memory pauses."""
        patience_s = _ANSWER_S + self._unsent_bytes / _SLOWEST_BYTES_A_SECOND
        return sorted(self._within(patience_s, self._client.sync, self._client.scheduler.ncores_running))

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        self._unsent_bytes += getattr(getattr(function, "__self__", None), "size_bytes", 0)
        return self._within(_ANSWER_S, self._client.submit, function, *arguments, pure=False, **options)

    def result(self, future: Any, check: Callable[[list[str]], None] = lambda workers: None) -> Answer:
        """Meanwhile, `check` is shown the workers again and again, and may raise."""
        done, last_seen = threading.Event(), time.monotonic()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(0.5):
            check(workers := self.workers())
            if workers:
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WITHOUT_WORKERS_S:
                self._lost = Unfit("it has no worker, or none with memory to spare; start them with --memory-limit 0")
                raise self._lost
        self._unsent_bytes = 0
        fetching = _in_background(future.result)
        while not wait([fetching], 1).done:
            self.workers()
        answer: Answer = fetching.result()
        return answer

    def _within(self, seconds: float, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if self._lost is None:
            call = _in_background(functools.partial(function, *arguments, **options))
            if wait([call], seconds).done:
                return call.result()
            self._lost = Unfit(f"its scheduler did not answer for {seconds:.0f} s")
        raise self._lost


def _in_background(function: Callable[[], Any]) -> Future[Any]:
    """In a thread that is left behind if it never returns."""
    call: Future[Any] = Future()

    def run() -> None:
        try:
            call.set_result(function())
        except Exception as error:
            call.set_exception(error)
        except BaseException:  # asyncio's CancelledError, when the connection is lost
            call.set_exception(ConnectionError())

    threading.Thread(target=run, daemon=True).start()
    return call


def _pickled(value: Any) -> tuple[bytes, list[memoryview]]:
    """With its arrays apart, and not yet copied."""
    arrays: list[pickle.PickleBuffer] = []
    return pickle.dumps(value, 5, buffer_callback=arrays.append), [array.raw() for array in arrays]
