"""A gadget that holds a chain at a known point until the test lets it go."""

import os
import time
from pathlib import Path

import numpy as np

from stillheart.chain import Gadget, Scan


class Gated(Gadget):
    consumes = produces = (Scan,)
    gate: str
    gigabytes: float = 0
    unplanned_gigabytes: float = 0

    def plan(self, plan):
        plan.use(self.gigabytes * 1e9)

    def handle(self, scan, context):
        ballast = np.ones(int(self.unplanned_gigabytes * 1e9), np.uint8)
        Path(f"{self.gate}.reached.{os.getpid()}").touch()
        while not Path(self.gate).exists():
            time.sleep(0.02)
        del ballast
        yield scan
