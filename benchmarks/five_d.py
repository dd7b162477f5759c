"""The 5D chains at full size, with their default parameters."""

import re

from benchmarks.harness import Run, full_size, picture, scan_file, state, stream
from benchmarks.yardsticks import floor_s
from stillheart import StillheartError, reconstruct
from stillheart.chain.settings import Settings
from stillheart.resources import release_freed_memory


def describe(chain: str, run: Run, floor: float) -> None:
    run.state(chain, floor, most_gb=20)
    state(f"{chain}: wait, minutes", run.wait_s / 60, at_most=30)
    state(f"{chain}: wait for the Preview cine, s", run.waits_s["Preview"])
    volumes = [image.pixels[0] for image in run.images if image.description == "5D"]
    print(f"  {len(volumes)} volumes; {run.named('LVMask').meta['ImageComments'][0]}", flush=True)
    picture(chain, [volumes[0], volumes[len(volumes) // 10], volumes[-1]])


def largest_radial() -> None:
    """As many volumes as a refusal advises, uncropped. Memory does not depend on the number of iterations."""
    try:
        reconstruct(
            scan_file(full_size()), "free_running_5d", {"binning.cardiac_bins": 200, "binning.respiratory_bins": 16}
        )
    except StillheartError as refusal:
        phases = int(re.findall(r"to (\d+) or less", str(refusal))[0]) // 4
    brief = ("pooled_iterations=0", "iterations=1", "crop=false")
    changes = [f"--set=binning.cardiac_bins={phases}", *(f"--set=motion_resolved.{change}" for change in brief)]
    run = stream(full_size(), "free_running_5d", None, *changes, keep_pixels=False)  # the client shares the machine
    state("the largest radial 5D that is let in: volumes", sum(image.description == "5D" for image in run.images))
    state("its peak memory, GB", run.peak_gb, at_most=Settings().memory_bytes / 1e9)


def main() -> None:
    state("the floor, s", floor := floor_s())
    describe("xd_grass", stream(full_size("spiral_stack"), "xd_grass"), floor)
    release_freed_memory()
    largest_radial()
    describe("free_running_5d", stream(full_size(), "free_running_5d", pace=1, unpaced_share=0.8), floor)
