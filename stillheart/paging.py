"""Fetching a worker's memory from the kernel during the scan, rather than in the wait that follows it.

Where a virtual machine hands free memory back to its host, first touching a gigabyte can take ten seconds.
"""

import ctypes
import sys
import threading

import numpy as np
import psutil

_SURE_SHARE = 0.8  # of a plan, which may be a fifth too high
_LEAST_BYTES, _PIECE_BYTES = 256 << 20, 4 << 20
_MADV_HUGEPAGE, _MADV_POPULATE_WRITE = 14, 23
_peak_bytes = _reserve_bytes = 0
_fetching, _fetched = threading.Lock(), set[int]()


def expect_peak(size_bytes: int, reserve_bytes: int = 0) -> None:
    """For a process that has called `reuse_freed_memory`, and has been granted this much.

    `reserve_bytes` of it are sure to be needed, in one piece, when the scan ends.
    """
    global _peak_bytes, _reserve_bytes
    _peak_bytes, _reserve_bytes = size_bytes, reserve_bytes


def fetch_expected_memory() -> threading.Thread | None:
    """Back the free heap with pages, up to most of the expected peak. Returns the thread that does it."""
    return _fetch(int(_SURE_SHARE * _peak_bytes) - psutil.Process().memory_info().rss)


def top_up_reserve() -> threading.Thread | None:
    """Replace what the readouts so far have taken of the reserve."""
    return _fetch(_reserve_bytes)


def _fetch(size_bytes: int) -> threading.Thread | None:
    if size_bytes < _LEAST_BYTES or sys.platform != "linux":
        return None
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    if not (address := libc.malloc(ctypes.c_size_t(size_bytes))):
        return None
    libc.free(ctypes.c_void_p(address))  # the chain may use it at once, since populating changes no byte
    starts = range(address + -address % _PIECE_BYTES, address + size_bytes - _PIECE_BYTES, _PIECE_BYTES)
    thread = threading.Thread(target=_populate, args=(libc, starts), daemon=True)
    thread.start()
    return thread


def _populate(libc: ctypes.CDLL, starts: range) -> None:
    def advise(start: int, size_bytes: int, advice: int) -> None:
        libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(size_bytes), advice)  # an old kernel just refuses

    # NumPy asks for huge pages for each large array, and that call would wait for each of ours.
    let_numpy_advise = getattr(np._core.multiarray, "_set_madvise_hugepage", bool)  # type: ignore[attr-defined]
    with _fetching:
        was_advising = let_numpy_advise(False)
        advise(starts[0], len(starts) * _PIECE_BYTES, _MADV_HUGEPAGE)
        for start in sorted(set(starts) - _fetched):
            advise(start, _PIECE_BYTES, _MADV_POPULATE_WRITE)
        _fetched.update(starts)
        let_numpy_advise(was_advising)
