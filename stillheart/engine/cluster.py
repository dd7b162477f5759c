"""Handing heavy steps to a Dask cluster."""

import contextlib
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")
_CONNECT_S = 10
_WITHOUT_WORKERS_S = 20


def map_on_cluster(
    address: str, function: Callable[..., Result], jobs: list[tuple[Any, ...]], warn: Callable[[str], None]
) -> Iterator[Result]:
    """The results in order. The scheduler retries a lost worker's job; what it cannot finish is done here."""
    done = 0
    try:
        with connected(address) as client:
            for future in [client.submit(_Job(function, job).run, pure=False) for job in jobs]:
                yield result_of(client, future)
                done += 1
    except Exception as error:
        if not is_lost(error):
            raise
        warn_of_fallback(error, warn)
        yield from (function(*job) for job in jobs[done:])


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    import distributed

    with distributed.Client(address, timeout=_CONNECT_S, set_as_default=False) as client, warnings.catch_warnings():
        # Data travel inside the task, because scattered data would die with their worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        yield client


def is_lost(error: Exception) -> bool:
    """Whether the cluster failed, and not the job."""
    import distributed

    return isinstance(error, OSError | CancelledError | distributed.KilledWorker)


def warn_of_fallback(error: Exception, warn: Callable[[str], None]) -> None:
    warn(f"the cluster did not finish a job ({type(error).__name__}), so it runs on the server")


class _Job:
    """Opaque to Dask, which would otherwise search the arguments for tasks and rebuild them."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._pickled = pickle.dumps((function, arguments), protocol=5)

    def run(self) -> Any:
        function, arguments = pickle.loads(self._pickled)
        threadpool_limits(1)  # as on the server, so that sums are taken in the same order
        return function(*arguments)


def result_of(client: Any, future: Any) -> Any:
    """Raises `TimeoutError` if the cluster has had no worker for a while."""
    done, last_seen = threading.Event(), time.monotonic()
    future.add_done_callback(lambda _: done.set())
    while not done.wait(0.5):
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _WITHOUT_WORKERS_S:
            raise TimeoutError
    return future.result()
