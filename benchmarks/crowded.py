"""Whether an early pass that overruns holds up the Preview: a small adult comes four times too fast."""

import os
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import scan_file, send, server, state
from benchmarks.memory import small

_PACE = 4


def main() -> None:
    simulation, cores = small("free_running"), sorted(os.sched_getaffinity(0))
    scan_file(simulation)
    for count in (1, 2):
        os.sched_setaffinity(0, cores[:count])  # the server inherits it
        with (
            server("--no-reports", "--set=buffer.early_pass_if_short=true") as running,
            ThreadPoolExecutor() as clients,
        ):
            runs = [clients.submit(send, running, simulation, "whole_heart", _PACE) for _ in range(count)]
            waits_s = [(run.result().waits_s["Preview"], run.result().wait_s) for run in runs]
        preview_s, final_s = map(max, zip(*waits_s, strict=True))
        state(f"{count} scanner(s) on {count} core(s): the Preview's wait, s", preview_s)
        state("  Final's", final_s)
        state("  the first over the second", preview_s / final_s, at_most=0.1)
