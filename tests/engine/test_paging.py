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
"""
_TOPPING_UP = """
paging.expect_peak(10**10, int(sys.argv[1]) * 10**6)
buffered, threads = [], []
for _ in range(3):
    buffered.append(np.full(50_000_000, 7, np.uint8))
    threads.append(paging.top_up_reserve())
for thread in threads:
    thread.join()
fetched = held_mb()
grid = np.ones(290_000_000, np.uint8)
print(held_mb() - fetched, *(block.min() for block in buffered))
"""
_FETCHING = """
paging.expect_peak(int(sys.argv[1]) * 10**6)
thread = paging.fetch_expected_memory()
early = np.full(50_000_000, 7, np.uint8)
if thread:
    thread.join()
fetched = held_mb()
late = np.ones(200_000_000, np.uint8)
print(fetched, held_mb() - fetched, early.min(), early.max())
"""


def worker(peak_mb, steps=_FETCHING):
    done = subprocess.run([sys.executable, "-c", _WORKER + steps, str(peak_mb)], capture_output=True, check=True)
    return map(float, done.stdout.split())


needs_populate = pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc" or tuple(map(int, platform.release().split(".")[:2])) < (5, 14),
    reason="needs glibc and Linux 5.14",
)


@needs_populate
def test_fetched_memory_serves_later_arrays_and_spares_those_in_use():
    fetched_mb, added_mb, *values = worker(500)
    assert 350 < fetched_mb < 410
    assert added_mb < 10
    assert values == [7, 7]


def test_a_small_plan_fetches_nothing():
    fetched_mb, added_mb, *_ = worker(300)
    assert fetched_mb < 150
    assert added_mb > 190


@needs_populate
def test_the_reserve_is_whole_again_after_readouts_took_from_it():
    added_mb, *values = worker(300, _TOPPING_UP)
    assert added_mb < 10
    assert values == [7, 7, 7]
