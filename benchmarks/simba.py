"""SIMBA inline at full size."""

from benchmarks.harness import full_size, state, stream
from benchmarks.yardsticks import floor_s, sigpy_s


def main() -> None:
    simulation, floor = full_size(), floor_s()
    state("the floor, s", floor)
    run = stream(simulation, "simba", pace=9)
    state("simba, offered 9 times the scanner's rate: ingest over that rate", run.ingest, at_least=8)
    state("simba: wait, s", run.wait_s)
    state("simba: wait over the floor", run.wait_s / floor, at_most=2)
    spokes = int(run.images[0].meta["ImageComments"][0].split()[0])
    state(
        f"simba: SigPy's gridding alone of its {spokes} spokes over the wait", sigpy_s(spokes) / run.wait_s, at_least=20
    )
    state("simba: peak memory, GB", run.peak_gb, at_most=7)
    state("simba: core-seconds", run.user_s + run.kernel_s)
    unpaced = stream(simulation, "simba")
    state("simba, unpaced: ingest over the scanner's rate", unpaced.ingest, at_least=8)
    state("simba, unpaced: wait over the floor, with the backlog", unpaced.wait_s / floor)
