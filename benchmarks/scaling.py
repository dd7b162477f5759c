"""`exam` on a small adult with one core and with two, in the server and as a cluster's workers.

If a share s of the work is serial, two cores take s + (1 - s) / 2 of the time of one (Amdahl). Cores that share a
cache or a host slow each other, and that counts as serial too; the cores kept busy tell the two apart.
"""

import os

import distributed

from benchmarks.harness import scan_file, state, stream
from benchmarks.memory import small


def main() -> None:
    simulation, cores = small("free_running"), sorted(os.sched_getaffinity(0))
    scan_file(simulation)

    def on_cores(count: int) -> float:
        os.sched_setaffinity(0, cores[:count])  # the server inherits it
        run = stream(simulation, "exam")
        state("  cores kept busy", (run.user_s + run.kernel_s) / run.total_s)
        return run.total_s

    def on_workers(count: int) -> float:
        os.environ["STILLHEART_THREADS"] = "1"  # for the server and for each worker
        with distributed.LocalCluster(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
        ) as cluster:
            return stream(simulation, "exam", None, "--scheduler", cluster.scheduler_address).total_s

    for unit, seconds_on in (("core", on_cores), ("worker", on_workers)):
        state(f"one {unit}, s", one_s := seconds_on(1))
        state(f"two {unit}s, s", two_s := seconds_on(2))
        state("  the serial share", 2 * two_s / one_s - 1, at_most=0.15 if unit == "core" else None)
