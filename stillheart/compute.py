"""Compiled kernels and the threads that run them.

Kernels release the GIL and take a range to work on. Work is always cut the same way, so results do
not depend on the number of threads.
"""

import contextlib
import functools
import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numba

from stillheart.resources import usable_cores

Task = TypeVar("Task")
Result = TypeVar("Result")

# Everything in fastmath but the assumption that NaN and infinity never occur.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_PIECE_VALUES = 30_000
_kernels: list[tuple[Any, str]] = []
_this_thread = threading.local()
_cores = functools.cache(usable_cores)
_running_scans: Callable[[], int] | None = None
# A host that logs at the debug level, as the gadgetron package does, would get every step of the compiler.
logging.getLogger("numba").setLevel(logging.INFO)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function with Numba on first use, or for `signature` in `compile_kernels`."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(nogil=True, fastmath=_FASTMATH, error_model="numpy")(function)
        with contextlib.suppress(RuntimeError):  # with no folder to write to, each process compiles for itself
            compiled.enable_caching()
        _kernels.append((compiled, signature))
        return compiled

    return decorate


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that kernels in the same file call."""
    return numba.njit(inline="always", fastmath=_FASTMATH, error_model="numpy")(function)


def compile_kernels() -> None:
    """Compile, or load from the cache, every kernel imported so far."""
    for compiled, signature in _kernels:
        compiled.compile(numba.core.sigutils.normalize_signature(signature)[0])


def share_cores(running_scans: Callable[[], int]) -> None:
    """From now on, use only this process's share of the cores."""
    global _running_scans
    _running_scans = running_scans


def threads() -> int:
    """How many threads the calling code should use."""
    if getattr(_this_thread, "pooled", False):
        return 1
    return max(_cores() // max(_running_scans() if _running_scans else 1, 1), 1)


def in_parallel(function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
    """`function` of each task, in order. A call from within a task runs on that task's thread.

    But where the tasks would leave half of the cores idle, the calls within them share the cores out.
    """
    tasks = list(tasks)
    if not 1 < len(tasks) <= threads() / 2:
        return _pooled(function, tasks)
    with ThreadPoolExecutor(len(tasks)) as leaders:
        return list(leaders.map(_gated(function), tasks))


def _pooled(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    gated = _gated(function)
    if len(tasks) < 2 or threads() == 1:
        return [gated(task) for task in tasks]
    # Each thread takes the next task itself. A future for each would cost more than a short task does.
    waiting, results, errors = iter(enumerate(tasks)), dict[int, Result](), dict[int, BaseException]()

    def work() -> None:
        for number, task in waiting:
            try:
                results[number] = gated(task)
            except BaseException as error:
                errors[number] = error
                deque(waiting, 0)

    pool = _pool(count := threads(), gated is not function)
    try:
        wait([pool.submit(work) for _ in range(min(count, len(tasks)))])
    finally:
        deque(waiting, 0)  # so that an interrupt starts no further task
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(tasks))]


def _gated(function: Callable[[Task], Result]) -> Callable[[Task], Result]:
    gate = getattr(_this_thread, "gate", None)
    return functools.partial(behind, gate, function) if gate else function


def behind(gate: Callable[[], None], function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, on a thread given to background work. `gate` is called before each task, and may wait."""
    _this_thread.gate = gate
    gate()
    return function(*arguments)


def over_range(function: Callable[..., Any], count: int, *arguments: Any, least: int = 1) -> None:
    """Call `function(start, stop, *arguments)` on pieces of range(count), each at least `least` long."""
    step = max(-(-count // 32), least)
    _pooled(lambda start: function(start, min(start + step, count), *arguments), range(0, count, step))


def in_pieces(function: Callable[..., Result], *volumes: Any) -> list[Result]:
    """`function` of the same few planes of each volume. A chain of NumPy steps then stays in the cache."""
    planes = -(-_PIECE_VALUES * len(volumes[0]) // volumes[0].size)
    return _pooled(lambda z: function(*(v[z : z + planes] for v in volumes)), range(0, len(volumes[0]), planes))


@functools.cache
def _pool(size: int, is_gated: bool) -> ThreadPoolExecutor:
    """Tasks that wait at a gate have threads of their own, so that they hold up no others."""
    return ThreadPoolExecutor(size, initializer=setattr, initargs=(_this_thread, "pooled", True))


os.register_at_fork(after_in_child=_pool.cache_clear)
