"""A sweep of three weights against three runs, on a simulated adult of 64 voxels a side."""

from benchmarks.harness import scan_file, state, timed
from stillheart import reconstruct
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

_KEY, _WEIGHTS = "total_variation.weight", (0.1, 0.2, 0.4)


def main() -> None:
    path = scan_file(Simulation(Subject(anatomy="adult"), Protocol.preset(matrix=(64, 64, 64), shots=987, coils=8)))
    reconstruct(path, "simba", progress=False)  # loads the kernels
    apart_s = timed(lambda: [reconstruct(path, "whole_heart", {_KEY: weight}, progress=False) for weight in _WEIGHTS])
    swept_s = timed(lambda: reconstruct(path, "whole_heart", sweep={_KEY: _WEIGHTS}, progress=False))
    state(f"a sweep of {swept_s:.0f} s over three runs", swept_s / apart_s, at_most=0.6)
