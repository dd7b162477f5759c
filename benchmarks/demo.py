"""How long `stillheart demo` takes once its kernels are compiled."""

import subprocess
import sys

from benchmarks.harness import SCRATCH, server, state, timed


def main() -> None:
    with server():  # its start compiles them
        command = [sys.executable, "-m", "stillheart", "demo", "-o", str(SCRATCH / "demo")]
    state("the demo, s", timed(lambda: subprocess.run(command, check=True, capture_output=True)), at_most=60)
