"""`inav_nonrigid` on the full-size adult."""

from benchmarks.harness import full_size, picture, stream
from benchmarks.yardsticks import floor_s


def main() -> None:
    run = stream(full_size("inav", adult=True), "inav_nonrigid")
    run.state("inav_nonrigid", floor_s(), most_gb=12)
    picture("nonrigid", [run.images[0].pixels[0]])
