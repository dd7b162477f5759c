"""`recon -c symphonic` of eight small adults on a cluster of one worker and of two, each with one core."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import distributed
import numpy as np

from benchmarks.harness import SCRATCH, scan_file, state, timed
from stillheart.mrd.files import read_images
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject


def on_workers(count: int, scans: list[Path], folder: Path) -> float:
    with distributed.LocalCluster(
        n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0,
        silence_logs=50,
    ) as cluster:  # fmt: skip
        command = [sys.executable, "-m", "stillheart", "recon", *map(str, scans), "-c", "symphonic"]
        command += ["-o", str(folder), "--scheduler", cluster.scheduler_address]
        return timed(lambda: subprocess.run(command, check=True, capture_output=True))


def main() -> None:
    protocol = Protocol.preset(size="tiny", matrix=(32, 32, 32))
    scans = [scan_file(Simulation(Subject(anatomy="adult", seed=seed), protocol)) for seed in range(8)]
    os.environ["STILLHEART_THREADS"] = "1"
    with tempfile.TemporaryDirectory(dir=SCRATCH) as scratch:
        folders = Path(scratch, "one"), Path(scratch, "two")
        state("one worker, s", one_s := on_workers(1, scans, folders[0]))
        state("two workers: times as fast", one_s / on_workers(2, scans, folders[1]), at_least=1.8)
        one, two = (
            [image.pixels for path in sorted(own.glob("*/images.h5")) for image in read_images(path)] for own in folders
        )
        state("images that differ", sum(not np.array_equal(*pair) for pair in zip(one, two, strict=True)), at_most=0)
