"""`exam` on a small adult with one core and with two.

If a share s of the work is serial, two cores take s + (1 - s) / 2 of the time of one (Amdahl). Cores that share a
cache or a host slow each other, and that counts as serial too; the cores kept busy tell the two apart.
"""

import os

from benchmarks.harness import scan_file, state, stream
from benchmarks.memory import small


def main() -> None:
    simulation, cores, seconds = small("free_running"), sorted(os.sched_getaffinity(0)), []
    scan_file(simulation)
    for count in (1, 2):
        os.sched_setaffinity(0, cores[:count])  # the server inherits it
        run = stream(simulation, "exam")
        state(f"on {count} core(s), s", run.total_s)
        state("  cores kept busy", (run.user_s + run.kernel_s) / run.total_s)
        seconds.append(run.total_s)
    state("the serial share", 2 * seconds[1] / seconds[0] - 1, at_most=0.15)
