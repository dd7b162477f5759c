"""The other gridding chains on the full-size free-running scan."""

from benchmarks.harness import radial_adult, state, stream
from benchmarks.yardsticks import floor_s


def main() -> None:
    state("the floor, s", floor := floor_s())
    for chain in ("symphonic", "simba_fnav", "all_data", "simba"):
        stream(radial_adult(), chain, pace=1, unpaced_share=0.88).state(chain, floor)
