"""Fetching a worker's memory from the kernel during the scan, rather than in the wait that follows it.

Where a virtual machine hands free memory back to its host, first touching a gigabyte can take ten seconds.
"""

import ctypes
import sys
import threading

import psutil

_SURE_SHARE = 0.8  # of a plan, which may be a fifth too high
_LEAST_BYTES, _PIECE_BYTES = 256 << 20, 4 << 20
_MADV_HUGEPAGE, _MADV_POPULATE_WRITE = 14, 23
_peak_bytes = 0


def expect_peak(size_bytes: int) -> None:
    """For a process that has called `reuse_freed_memory`, and has been granted this much."""
    global _peak_bytes
    _peak_bytes = size_bytes


def fetch_expected_memory() -> threading.Thread | None:
    """Back the free heap with pages, up to most of the expected peak. Returns the thread that does it."""
    size_bytes = int(_SURE_SHARE * _peak_bytes) - psutil.Process().memory_info().rss
    if size_bytes < _LEAST_BYTES or sys.platform != "linux":
        return None
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    if not (address := libc.malloc(ctypes.c_size_t(size_bytes))):
        return None
    libc.free(ctypes.c_void_p(address))  # the chain may use it at once, since populating changes no byte

    def populate() -> None:
        first = address + -address % _PIECE_BYTES
        for start in range(first, address + size_bytes - _PIECE_BYTES, _PIECE_BYTES):
            for advice in (_MADV_HUGEPAGE, _MADV_POPULATE_WRITE):  # a kernel that knows neither just refuses
                libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(_PIECE_BYTES), advice)

    thread = threading.Thread(target=populate, daemon=True)
    thread.start()
    return thread
