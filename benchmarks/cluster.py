"""What a split solve moves and what stays serial, measured with one worker; and from that, the wait on more machines.

wait(n) = serial + work ceil(parts / n) / parts + bytes / link, since everything passes the server's one link.
"""

import math
import time
from typing import cast

import distributed

from benchmarks.harness import scan_file, state
from benchmarks.memory import small
from stillheart.chain.settings import Settings
from stillheart.engine.session import Session
from stillheart.mrd.files import read_frames
from stillheart.mrd.messages import ConfigName
from stillheart.simulation.protocol import Sequence

_LINK_GB_A_SECOND = 1.1  # 10 Gbit/s
_CASES: list[tuple[str, Sequence, str, int]] = [
    ("whole_heart", "free_running", "total_variation", 5),
    ("cine", "free_running", "cine", 20),
    ("inav_nonrigid", "inav", "prost", 5),
]


def main() -> None:
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
    ) as cluster:
        for chain, sequence, step, parts in _CASES:
            scan, started = scan_file(small(sequence)), time.perf_counter()
            session = Session(Settings(scheduler=cluster.scheduler_address), lambda text: None, ConfigName(chain))
            list(session.run(read_frames(scan)))
            found = next(findings for findings in session.findings if findings.gadget == step)
            others_s, costs = time.perf_counter() - started - found.seconds, cast(dict[str, float], found.numbers)
            serial_s, work_s = costs["cluster_idle_s"], costs["cluster_work_s"]
            moved_gb = costs["cluster_sent_gb"] + costs["cluster_received_gb"]
            state(f"{chain}: moved, GB", moved_gb)
            state(f"{chain}: the solve without its transfers, s", serial_s + work_s)
            state(f"{chain}: its serial share", serial_s / (serial_s + work_s))
            state(f"{chain}: the chain's other steps, s", others_s)
            for machines in (4, 16):
                wait_s = serial_s + work_s * math.ceil(parts / machines) / parts + moved_gb / _LINK_GB_A_SECOND
                state(f"{chain}: the solve on {machines} machines over that, predicted", wait_s / (serial_s + work_s))
