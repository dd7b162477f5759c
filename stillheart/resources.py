"""What this process may use: cores, memory and the state folder."""

import ctypes
import gc
import math
import os
import resource
from pathlib import Path

import platformdirs
import psutil

_CGROUP = Path("/sys/fs/cgroup")


def usable_cores(cgroup: Path = _CGROUP) -> int:
    """$STILLHEART_THREADS, else the cores that the affinity mask and the container's quota allow."""
    if (chosen := os.environ.get("STILLHEART_THREADS", "")).isdigit():
        return max(int(chosen), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    older = _numbers(cgroup / "cpu/cpu.cfs_quota_us") + _numbers(cgroup / "cpu/cpu.cfs_period_us")
    quota = _numbers(cgroup / "cpu.max") or older
    return min(cores, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else cores


def usable_memory_bytes(cgroup: Path = _CGROUP) -> int:
    """The machine's memory, or the container's or the process's limit where that is lower."""
    limits = _numbers(cgroup / "memory.max") + _numbers(cgroup / "memory/memory.limit_in_bytes")
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([int(psutil.virtual_memory().total), *limits, *(cap for cap in caps if cap != resource.RLIM_INFINITY)])


def state_folder() -> Path:
    """Where scans and noise measurements are stored."""
    return Path(os.environ.get("STILLHEART_STATE_DIR") or platformdirs.user_state_dir("stillheart"))


def _numbers(path: Path) -> list[int]:
    """The whole numbers in a cgroup file, which leaves out `max` and -1, its words for no limit."""
    try:
        return [int(word) for word in path.read_text().split() if word.isdigit()]
    except OSError:
        return []


def reuse_freed_memory() -> None:
    """Have glibc keep freed blocks for this process. For a process that runs one scan and ends.

    By default every large array is fetched from the kernel anew, and on virtual machines touching
    fresh pages can take longer than the arithmetic on them.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, most_mappings, most_arenas = -1, -4, -8
        for option, value in ((trim_threshold, -1), (most_mappings, 0), (most_arenas, 1)):
            mallopt(option, value)


def release_freed_memory() -> None:
    """Give back what `reuse_freed_memory` has kept."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
