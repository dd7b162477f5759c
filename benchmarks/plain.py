"""The chains that are little more than an FFT, on 32 coils. The last tenth is sent at the scanner's pace."""

import numpy as np
from scipy import fft

from benchmarks.harness import full_size, state, stream, timed
from benchmarks.memory import ungated
from stillheart.resources import usable_cores


def main() -> None:
    plain, gated = ungated("full"), full_size("nav_gated")
    depth, height, width = plain.geometry.shape
    kspace = np.ones((plain.protocol.coils, depth, height, 2 * width), np.complex64)
    bare_s = min(timed(lambda: fft.ifftn(kspace, axes=(1, 2, 3), workers=usable_cores())) for _ in range(3))
    state("SciPy's FFT of all coils, s", bare_s)
    for chain, simulation in (("default", plain), ("dicom", plain), ("nav_rejected", gated)):
        run = stream(simulation, chain, pace=1, unpaced_share=0.9)
        state(f"{chain}: wait, s", run.wait_s)
        state(f"{chain}: wait over that FFT", run.wait_s / bare_s, at_most=2)
        state(f"{chain}: peak memory, GB", run.peak_gb, at_most=8)
        run.state_plan(chain)
    state("default replayed without a pace: all of it, s", stream(plain, "default").total_s)
