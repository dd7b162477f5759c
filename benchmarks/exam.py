"""`exam` on a full-size adult with eight coils, at the scanner's pace."""

import numpy as np

from benchmarks.harness import SCRATCH, picture, radial_adult, state, stream
from benchmarks.validate_coronaries import traced
from benchmarks.yardsticks import floor_s
from stillheart.mrd.messages import Image
from stillheart.simulation.quality import Judge
from stillheart.simulation.truth import Truth


def is_looked_at(image: Image) -> bool:
    return image.description.startswith("Final") or (image.description == "Cine" and image.head["phase"] in (0, 8))


def main() -> None:
    simulation = radial_adult()
    state("the floor, s", floor := floor_s())
    run = stream(simulation, "exam", 1, unpaced_share=0.38, keeps_pixels=is_looked_at)
    run.state("exam", floor, most_floors=6)
    state("exam: memory, GB", run.peak_gb, at_most=7)
    for name, wait_s in run.waits_s.items():
        most = {"Preview": 0.1, "Final": 1.5, "Cine": 4.5}.get(name.partition("_")[0])
        state(f"  {name}: {wait_s:.1f} s, or in floors", wait_s / floor, most)
    print(run.named("LVMask").meta["ImageComments"][0])
    volumes = [image.pixels[0] for image in run.images if is_looked_at(image)]
    picture("exam", volumes)
    np.save(SCRATCH / "exam.npy", volumes[0])
    state("Final's error", (scores := Judge(Truth(simulation), at_rest=True).scores(volumes[0])).error)
    state("its coronary sharpness, percent", scores.coronary_sharpness_percent)
    found = traced(volumes[0], simulation.geometry, simulation, scores.contraction)
    print("traced in Final:", {name: np.round(value, 1).item() for name, value in found.items()})
