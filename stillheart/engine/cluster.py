"""Handing heavy steps to a Dask cluster."""

import pickle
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
    import distributed

    done = 0
    try:
        with distributed.Client(address, timeout=_CONNECT_S, set_as_default=False) as client, warnings.catch_warnings():
            # Data travel inside the task, because scattered data would die with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = [client.submit(_Job(function, job).run, pure=False) for job in jobs]
            for future in futures:
                _wait(client, future)
                yield future.result()
                done += 1
    except (OSError, CancelledError, distributed.KilledWorker) as error:
        warn(f"the cluster did not finish a job ({type(error).__name__}), so it runs on the server")
        yield from (function(*job) for job in jobs[done:])


class _Job:
    """Opaque to Dask, which would otherwise search the arguments for tasks and rebuild them."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._pickled = pickle.dumps((function, arguments), protocol=5)

    def run(self) -> Any:
        function, arguments = pickle.loads(self._pickled)
        threadpool_limits(1)  # as on the server, so that sums are taken in the same order
        return function(*arguments)


def _wait(client: Any, future: Any) -> None:
    last_seen = time.monotonic()
    while not future.done():
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _WITHOUT_WORKERS_S:
            raise TimeoutError
        time.sleep(0.05)
