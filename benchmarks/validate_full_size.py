"""The recommended chains with their defaults, at full size, on three adults that nothing was tuned on."""

from typing import Any

import numpy as np

from benchmarks.harness import picture, scan_file
from benchmarks.validate_coronaries import traced
from stillheart import reconstruct
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.protocol import Protocol, Sequence
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

ADULTS = [
    Subject(seed=661, anatomy="adult", fat=0.3, ejection_fraction=0.65),
    Subject(seed=662, anatomy="adult", fat=0.5, ejection_fraction=0.35, mirrored=True, rr_ms=800),
    Subject(seed=663, anatomy="adult", fat=0.4, anomalous_ostium=True, excursion_mm=(2, -4, -14)),
]
CHAINS: dict[Sequence, tuple[str, str]] = {"free_running": ("exam", "simba"), "inav": ("inav_nonrigid", "inav_cs")}
"""The recommended one, and a published one beside it."""


def study(subject: Subject, sequence: Sequence) -> None:
    simulation = Simulation(subject, Protocol.preset(sequence, "full", coils=8))
    path, judge, anatomy = scan_file(simulation), Judge(Truth(simulation), at_rest=True), simulation.anatomy
    assert isinstance(anatomy, Adult)
    for chain in CHAINS[sequence]:
        result = reconstruct(path, chain, progress=False)
        image = (result.named("Final") if chain == "exam" else result.images[0]).pixels[0]
        picture(f"{chain}-{subject.seed}", [image])
        scores = judge.scores(image)
        found = {"error": scores.error, "sharpness": scores.coronary_sharpness_percent, "mm": scores.shift_mm}
        found |= traced(image, simulation.geometry, simulation, scores.contraction)
        if chain == "exam":
            rest = reconstruct(path, "whole_heart", {"resting_state.cardiac_bins": 0}, progress=False).named("Final")
            alone = judge.scores(rest.pixels[0])
            found |= {"error_at_rest": alone.error, "sharpness_at_rest": alone.coronary_sharpness_percent}
            numbers: dict[str, Any] = result.findings["ventricle_volume"].numbers
            for side, count in (("left", anatomy.left_ventricle_ml), ("right", anatomy.right_ventricle_ml)):
                true_percent = 100 * (1 - float(count(1.0)) / float(count(0.0)))
                found[f"{side}_points"] = numbers.get(f"{side}_ejection_fraction_percent", np.nan) - true_percent
        print(f"  {subject.seed}, {chain}:", ", ".join(f"{k} {v:.3g}" for k, v in found.items()), flush=True)
        del result
    path.unlink()


def main() -> None:
    for subject in ADULTS:
        for sequence in CHAINS:
            study(subject, sequence)
