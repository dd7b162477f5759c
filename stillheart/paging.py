"""Fetching a worker's memory from the kernel during the scan, rather than in the wait that follows it.

Where a virtual machine hands free memory back to its host, first touching a gigabyte can take ten seconds.
"""

import ctypes
import os
import platform
import sys
import threading

import psutil

_SURE_SHARE = 0.8  # of a plan, which may be a fifth too high
_LEAST_BYTES, _PIECE_BYTES = 256 << 20, 4 << 20
_MADV_HUGEPAGE, _MADV_POPULATE_WRITE = 14, 23
_HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1", "NUMPY_MADVISE_HUGEPAGE": "0"}
_peak_bytes = _reserve_bytes = 0
_fetching, _fetched = threading.Lock(), set[int]()


def leave_huge_pages_to_glibc() -> None:
    """For processes that start from now on. The operator's own settings win.

    NumPy asks the kernel for huge pages for each large array, and that call waits for any fetch that is under way.
    Since version 2.35, glibc can ask instead, once, when the heap grows.
    """
    library, version = platform.libc_ver()
    is_able = library == "glibc" and tuple(map(int, version.split(".")[:2])) >= (2, 35)
    if is_able and not _HUGE_PAGES.keys() & os.environ.keys():
        os.environ.update(_HUGE_PAGES)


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

    with _fetching:
        advise(starts[0], len(starts) * _PIECE_BYTES, _MADV_HUGEPAGE)
        for start in sorted(set(starts) - _fetched):
            advise(start, _PIECE_BYTES, _MADV_POPULATE_WRITE)
        _fetched.update(starts)
