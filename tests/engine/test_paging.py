import platform
import subprocess
import sys

import pytest

_WORKER = """
import sys, numpy as np, psutil
from stillheart import paging, resources

def held_mb():
    return psutil.Process().memory_info().rss / 1e6

resources.reuse_freed_memory()
paging.expect_peak(int(sys.argv[1]) * 10**6)
thread = paging.fetch_expected_memory()
early = np.full(50_000_000, 7, np.uint8)
if thread:
    thread.join()
fetched = held_mb()
late = np.ones(200_000_000, np.uint8)
print(fetched, held_mb() - fetched, early.min(), early.max())
"""


def worker(peak_mb):
    done = subprocess.run([sys.executable, "-c", _WORKER, str(peak_mb)], capture_output=True, check=True)
    return map(float, done.stdout.split())


@pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc" or tuple(map(int, platform.release().split(".")[:2])) < (5, 14),
    reason="needs glibc and Linux 5.14",
)
def test_fetched_memory_serves_later_arrays_and_spares_those_in_use():
    fetched_mb, added_mb, *values = worker(500)
    assert 350 < fetched_mb < 410
    assert added_mb < 10
    assert values == [7, 7]


def test_a_small_plan_fetches_nothing():
    fetched_mb, added_mb, *_ = worker(300)
    assert fetched_mb < 150
    assert added_mb > 190
