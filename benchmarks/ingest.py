"""A full-size radial scan with 30 coils, sent to `simba` as fast as it is taken."""

from benchmarks.harness import radial_adult, state, stream
from benchmarks.yardsticks import floor_s


def main() -> None:
    state("the floor, s", floor := floor_s())
    run = stream(radial_adult(coils=30), "simba")
    run.state("simba, unpaced", floor, most_floors=1.5)
    state("ingest over the scanner's rate", run.ingest, at_least=10)
    state("the longest that the client was held, s", run.longest_hold_s, at_most=0.5)
