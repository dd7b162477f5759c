"""The XD-GRASS paper's simulation study: uniform against tiny-golden kz steps, in four random subjects."""

import numpy as np
from skimage.metrics import structural_similarity

from benchmarks.harness import state
from stillheart import reconstruct
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


def study(subject: Subject, tiny_golden: bool) -> tuple[float, float, float]:
    """RMSE, relative to the brightest voxel, and SSIM over every fifth volume; and the EF's error in points."""
    simulation = Simulation(subject, Protocol.preset("spiral_stack", tiny_golden_kz=tiny_golden))
    result, truth, scores = reconstruct(simulation.messages(), "xd_grass"), Truth(simulation), []
    inspirations = [quarter.mean() for quarter in np.array_split(np.sort(simulation.inspiration), 4)]
    for image in [image for image in result.images if image.description == "5D"][2::5]:
        rr_s = np.array(subject.rr_ms / 1000)
        contraction = float(subject.contraction_in_beat(rr_s * image.head["phase"] / 20, rr_s))
        reference = truth.image(contraction, inspirations[image.head["set"]])
        reference /= reference.max()
        ours = image.pixels[0] * np.vdot(image.pixels, reference) / np.vdot(image.pixels, image.pixels)
        scores.append((np.sqrt(np.mean((ours - reference) ** 2)), structural_similarity(reference, ours, data_range=1)))
    estimate = result.findings["ventricle_volume"].numbers.get("estimated_ejection_fraction_percent", np.nan)
    rmse, ssim = np.mean(scores, axis=0)
    return rmse, ssim, float(np.array(estimate) - 100 * subject.ejection_fraction)


def main() -> None:
    random = np.random.default_rng(0)
    subjects = [
        Subject(
            seed=seed,
            rr_ms=60_000 / random.uniform(60, 100),
            breaths_per_minute=random.uniform(12, 18),
            ejection_fraction=ef,
        )
        for seed, ef in enumerate((0.6, 0.45, 0.68, 0.35))
    ]
    for name, tiny_golden in (("uniform", False), ("tiny golden", True)):
        rmse, ssim, missed = np.transpose([study(subject, tiny_golden) for subject in subjects])
        state(f"{name}: RMSE", rmse.mean())
        state(f"{name}: SSIM", ssim.mean())
        state(f"{name}: ejection fraction's bias, points", missed.mean())
        state(f"{name}: its worst error, points", np.abs(missed).max(), at_most=3)
