"""How long `stillheart demo` takes once its kernels are compiled."""

import subprocess
import sys
import time

from benchmarks.harness import SCRATCH, server, state


def main() -> None:
    with server():  # its start compiles them
        command = [sys.executable, "-m", "stillheart", "demo", "-o", str(SCRATCH / "demo")]
    started = time.time()
    subprocess.run(command, check=True, capture_output=True)
    state("the demo's first picture, s", (SCRATCH / "demo" / "first-look.png").stat().st_mtime - started, at_most=15)
    state("all of it, s", time.time() - started)
