"""The 5D chains on the full-size adult. What comes before their early pass is sent without a pace."""

from benchmarks.harness import full_size, picture, radial_adult, state, stream
from benchmarks.yardsticks import floor_s
from stillheart.mrd.messages import Image
from stillheart.simulation.quality import Judge
from stillheart.simulation.truth import Truth


def is_looked_at(image: Image) -> bool:
    """The rest would take gigabytes in the client, on the server's own cores."""
    return image.description == "5D" and 0 in (image.head["set"], image.head["phase"])


def main() -> None:
    state("the floor, s", floor := floor_s())
    for chain, simulation, unpaced_share, most_floors in (
        ("free_running_5d", radial_adult(), 0.53, 10),
        ("xd_grass", full_size("spiral_stack", adult=True), 0.58, 8),
    ):
        run = stream(simulation, chain, pace=1, unpaced_share=unpaced_share, keeps_pixels=is_looked_at)
        run.state(chain, floor, most_floors)
        state(f"{chain}: wait for the first cine over the floor", run.waits_s["Preview"] / floor)
        series = [image for image in run.images if image.description == "5D"]
        cine = [image.pixels[0] for image in series if image.head["set"] == 0]
        print(f"  {len(series)} volumes; {run.named('LVMask').meta['ImageComments'][0]}", flush=True)
        shown, judge = [cine[len(cine) * tenths // 10] for tenths in (0, 4, 7)], Judge(Truth(simulation))
        print("  errors at 0, 40 and 70% of the beat:", ", ".join(f"{judge.scores(v).error:.3f}" for v in shown))
        picture(chain, [*shown, series[-len(cine)].pixels[0]])
        del run, series, cine, shown, judge
