"""`whole_heart` on the full-size adult, paced from before its early pass; and `simba`, unpaced."""

from benchmarks.harness import picture, radial_adult, state, stream
from benchmarks.yardsticks import floor_s, sigpy_s
from stillheart.simulation.quality import Judge
from stillheart.simulation.truth import Truth


def main() -> None:
    simulation = radial_adult()
    state("the floor, s", floor := floor_s())
    run = stream(simulation, "whole_heart", pace=1, unpaced_share=0.36)
    run.state("whole_heart", floor, most_floors=5, most_gb=8)
    state("the longest that the client was held, s", run.longest_hold_s, at_most=0.5)
    state("Preview: wait, s", run.waits_s["Preview"])
    state("Preview: wait over the floor", run.waits_s["Preview"] / floor, at_most=0.25)
    unpaced = stream(simulation, "simba")
    unpaced.state("simba, unpaced", floor, most_floors=1.5, most_gb=6)
    state("simba, unpaced: ingest over the scanner's rate", unpaced.ingest, at_least=10)
    spokes = int(unpaced.images[0].meta["ImageComments"][0].split()[0])
    state(f"SigPy's gridding alone of its {spokes} spokes over that wait", sigpy_s(spokes) / unpaced.wait_s)
    picture("whole_heart", [run.named(word).pixels[0] for word in ("Preview", "Final")])
    judge, plain = Judge(Truth(simulation)), unpaced.images[0]
    simba, preview, final = (
        judge.scores(image.pixels[0]) for image in (plain, run.named("Preview"), run.named("Final"))
    )
    state("Preview: error over simba's", preview.error / simba.error, at_most=1.1)
    state("Final: error over simba's", final.error / simba.error, at_most=1)
    state(
        "Final: coronary sharpness over simba's",
        final.coronary_sharpness_percent / simba.coronary_sharpness_percent,
        at_least=1,
    )
