"""One solve over several Dask workers. Its loop stays on the server, so progress reaches the client as usual."""

import itertools
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

from stillheart.chain.context import Context
from stillheart.engine.cluster import falling_back
from stillheart.engine.cluster_link import Answer, Call, ClusterLink, Kept
from stillheart.workers import HERE, Result, Task, Workers

_CALLS_A_WORKER = 2  # one travels while the other is worked on


def split_on_cluster(
    address: str, function: Callable[..., Iterator[Result]], arguments: tuple[Any, ...], context: Context
) -> Iterator[Result]:
    """The stages of `function(*arguments, workers=...)`. If the cluster fails, it is done anew here."""
    done, numbers = 0, cast(dict[str, float], context.findings.numbers)
    with falling_back(context.report):
        with ClusterLink(address) as link, ThreadPoolExecutor(64) as threads:
            workers, started = DaskWorkers(link, threads), time.perf_counter()
            for stage in function(*arguments, workers=workers):
                done += 1
                yield stage
            costs = workers.costs(time.perf_counter() - started)
        context.record(**{name: round(cost + numbers.get(name, 0), 3) for name, cost in costs.items()})
        return
    yield from itertools.islice(function(*arguments, workers=HERE), done, None)


class DaskWorkers(Workers):
    """What a lost worker kept is made again on another, from the arguments that the scheduler holds."""

    def __init__(self, link: ClusterLink, threads: ThreadPoolExecutor) -> None:
        self._link, self._threads, self._lock = link, threads, threading.Lock()
        addresses = link.workers()
        self._turns = itertools.cycle(addresses or [None])
        self._room = threading.Semaphore(_CALLS_A_WORKER * max(len(addresses), 1))
        self._sent_bytes = self._received_bytes = self._waiting = 0
        self._work_s = self._waited_s = 0.0

    def keep(self, function: Callable[..., Any], *arguments: Any) -> Kept:
        kept = self._submit(function, arguments)
        self._answer(self._link.submit(_receipt, kept.future))
        return kept

    def share(self, value: Any) -> Kept:
        return Kept(self.keep(_itself, value).future, None)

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

    def _submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Kept:
        call = Call(function, arguments)
        kept = [arguments[place] for place in call.places]
        with self._lock:
            self._sent_bytes += call.size_bytes
            worker = next((part.worker for part in kept if part.worker), None) or next(self._turns)
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return Kept(self._link.submit(call.run, *(part.future for part in kept), **place), worker)

    def _answer(self, future: Any) -> Answer:
        with self._lock:
            self._waited_s -= 0 if self._waiting else time.perf_counter()
            self._waiting += 1
        answer = self._link.result(future)
        with self._lock:
            self._waiting -= 1
            self._waited_s += 0 if self._waiting else time.perf_counter()
            self._work_s += answer.seconds
            self._received_bytes += answer.size_bytes
        return answer


def _itself(value: Any) -> Any:
    return value


def _receipt(kept: Answer) -> Answer:
    return Answer(None, kept.seconds, 0)
