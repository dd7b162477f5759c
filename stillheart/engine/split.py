"""One solve over several Dask workers. Its loop stays on the server, so progress reaches the client as usual."""

import itertools
import pickle
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, cast

from threadpoolctl import threadpool_limits

from stillheart.chain.context import Context
from stillheart.engine.cluster import connected, is_lost, result_of, warn_of_fallback
from stillheart.workers import HERE, Result, Task, Workers

_CALLS_A_WORKER = 2  # one travels while the other is worked on


def split_on_cluster(
    address: str, function: Callable[..., Iterator[Result]], arguments: tuple[Any, ...], context: Context
) -> Iterator[Result]:
    """The stages of `function(*arguments, workers=...)`. If the cluster fails, it is done anew here."""
    done, numbers = 0, cast(dict[str, float], context.findings.numbers)
    try:
        with connected(address) as client, ThreadPoolExecutor(64) as threads:
            workers, started = DaskWorkers(client, threads), time.perf_counter()
            for stage in function(*arguments, workers=workers):
                done += 1
                yield stage
            costs = workers.costs(time.perf_counter() - started)
        context.record(**{name: round(cost + numbers.get(name, 0), 3) for name, cost in costs.items()})
    except Exception as error:
        if not is_lost(error):
            raise
        warn_of_fallback(error, context.warn)
        yield from itertools.islice(function(*arguments, workers=HERE), done, None)


@dataclass
class _Kept:
    future: Any
    worker: str | None
    """None if any may hold a copy."""


@dataclass
class _Answer:
    value: Any
    seconds: float
    size_bytes: int

    def __sizeof__(self) -> int:
        """Dask moves a task to its largest input, rather than that input to the task."""
        return self.size_bytes


class _Call:
    """Opaque to Dask, which would otherwise search the arguments for tasks and rebuild them."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.places = [n for n, argument in enumerate(arguments) if isinstance(argument, _Kept)]
        plain = [None if n in self.places else argument for n, argument in enumerate(arguments)]
        self.pickled = pickle.dumps((function, plain), protocol=5)

    def run(self, *kept: _Answer) -> _Answer:
        function, arguments = pickle.loads(self.pickled)
        for place, answer in zip(self.places, kept, strict=True):
            arguments[place] = answer.value
        threadpool_limits(1)  # as on the server, so that sums are taken in the same order
        started = time.perf_counter()
        value = function(*arguments)
        return _Answer(value, time.perf_counter() - started, _size_bytes(value))


class DaskWorkers(Workers):
    """What a lost worker kept is made again on another, from the arguments that the scheduler holds."""

    def __init__(self, client: Any, threads: ThreadPoolExecutor) -> None:
        self._client, self._threads, self._lock = client, threads, threading.Lock()
        addresses = sorted(client.nthreads())
        self._turns = itertools.cycle(addresses or [None])
        self._room = threading.Semaphore(_CALLS_A_WORKER * max(len(addresses), 1))
        self._sent_bytes = self._received_bytes = self._waiting = 0
        self._work_s = self._waited_s = 0.0

    def keep(self, function: Callable[..., Any], *arguments: Any) -> _Kept:
        kept = self._submit(function, arguments)
        self._answer(self._client.submit(_receipt, kept.future))
        return kept

    def share(self, value: Any) -> _Kept:
        return _Kept(self.keep(_itself, value).future, None)

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        value: Result = self._answer(self._submit(function, arguments).future).value
        return value

    def each(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        return list(self.in_turn(function, tasks))

    def in_turn(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        def when_there_is_room(task: Task) -> Result:
            with self._room:
                return function(task)

        return self._threads.map(when_there_is_room, tasks)

    def costs(self, total_s: float) -> dict[str, float]:
        return {
            "cluster_sent_gb": self._sent_bytes / 1e9,
            "cluster_received_gb": self._received_bytes / 1e9,
            "cluster_work_s": self._work_s,
            "cluster_idle_s": total_s - self._waited_s,
        }

    def _submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Kept:
        call = _Call(function, arguments)
        kept = [arguments[place] for place in call.places]
        with self._lock:
            self._sent_bytes += len(call.pickled)
            worker = next((part.worker for part in kept if part.worker), None) or next(self._turns)
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return _Kept(self._client.submit(call.run, *(part.future for part in kept), pure=False, **place), worker)

    def _answer(self, future: Any) -> _Answer:
        with self._lock:
            self._waited_s -= 0 if self._waiting else time.perf_counter()
            self._waiting += 1
        answer: _Answer = result_of(self._client, future)
        with self._lock:
            self._waiting -= 1
            self._waited_s += 0 if self._waiting else time.perf_counter()
            self._work_s += answer.seconds
            self._received_bytes += answer.size_bytes
        return answer


def _itself(value: Any) -> Any:
    return value


def _receipt(kept: _Answer) -> _Answer:
    return _Answer(None, kept.seconds, 0)


def _size_bytes(value: Any) -> int:
    arrays: list[pickle.PickleBuffer] = []
    return len(pickle.dumps(value, 5, buffer_callback=arrays.append)) + sum(array.raw().nbytes for array in arrays)
