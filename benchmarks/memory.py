"""Planned memory against the measured peak on small scans. The other benchmarks compare them at full size."""

from typing import Literal

from benchmarks.harness import stream
from stillheart.simulation.protocol import Protocol, Sequence
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

CHAINS: dict[Sequence, tuple[str, ...]] = {
    "free_running": ("all_data", "simba", "simba_fnav", "symphonic", "whole_heart", "cine", "free_running_5d"),
    "inav": ("inav_sense", "inav_cs", "inav_prost", "inav_nonrigid"),
    "nav_gated": ("nav_rejected",),
    "spiral_stack": ("xd_grass",),
}
# More iterations take no more memory.
_BRIEF = [
    f"--set={name}=2" for name in ("cine.iterations", "motion_resolved.pooled_iterations", "prost.start_iterations")
]


def small(sequence: Sequence) -> Simulation:
    protocol = Protocol.preset(matrix=(64, 64, 64)) if sequence == "free_running" else Protocol.preset(sequence)
    return Simulation(Subject(anatomy="phantom" if sequence == "nav_gated" else "adult"), protocol)


def ungated(size: Literal["small", "full"]) -> Simulation:
    """A plain Cartesian scan: no line is repeated."""
    return Simulation(Subject(), Protocol.preset("nav_gated", size, gating_window=100))


def main() -> None:
    for chain in ("default", "dicom"):
        stream(ungated("small"), chain).state_plan(chain)
    for sequence, chains in CHAINS.items():
        for chain in chains:
            stream(small(sequence), chain, None, *_BRIEF).state_plan(chain)
