"""Handing heavy steps to a Dask cluster. Whatever it cannot finish in bounded time is done here."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from stillheart.engine.cluster_link import Call, ClusterLink, Unfit
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.findings.finding import Report

Result = TypeVar("Result")
_ADVICE = "check that its scheduler and workers run this Stillheart, and workers with --memory-limit 0"


def map_on_cluster(
    address: str, function: Callable[..., Result], jobs: list[tuple[Any, ...]], report: Report
) -> Iterator[Result]:
    """The results in order. The scheduler retries a lost worker's job."""
    done = 0
    with falling_back(report), ClusterLink(address) as link:
        for future in [link.submit(Call(function, job).run) for job in jobs]:
            yield link.result(future).value
            done += 1
    yield from (function(*job) for job in jobs[done:])


@contextlib.contextmanager
def falling_back(report: Report) -> Iterator[None]:
    """Any failure but a refusal of the data becomes a warning. If the job is at fault, it will fail again here."""
    try:
        yield
    except StillheartError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, Unfit) else f"{type(error).__name__}; {_ADVICE}"
        report(causes.DELAYED, f"the cluster did not finish a job ({cause}), so it runs on the server")
