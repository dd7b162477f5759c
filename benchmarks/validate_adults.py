"""Final against `simba` and the Preview, on ten adults that nothing was tuned on."""

from typing import Any

import numpy as np
from matplotlib.image import imsave
from scipy import ndimage

from benchmarks.harness import SCRATCH, state
from stillheart import reconstruct
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

_FIRST_SEED = 501
_SCAN: dict[str, Any] = {"matrix": (80, 80, 80), "fov_mm": (200, 200, 200), "shots": 987}
_CHILD = {"size": 0.55, "rr_ms": 520, "rr_sd_ms": 15, "breaths_per_minute": 30, "excursion_mm": (0.5, -1.5, -5)}
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "small child": (_CHILD, {"fov_mm": (110, 110, 110), "noise": 50}),
    "movement in mid-scan": ({"movement_mm": (5, -3, 6), "movement_at_s": 60}, {"shots": 1597}),
    "irregular breather": ({"irregularity": 0.4, "drift": 0.3}, {}),
    "deep breaths": ({"excursion_mm": (2, -5, -16)}, {}),
    "mirrored heart": ({"mirrored": True}, {}),
    "ectopic beats": ({"rr_ms": 750, "ectopic": 0.08}, {}),
    "dwells at inspiration": ({"inspiratory_pause": True}, {}),
    "gradient delays": ({}, {"gradient_delay_samples": (0.8, 0.6, 0.3)}),
    "shallow breaths": ({"excursion_mm": (0.5, -1, -4)}, {}),
    "three times the noise": ({}, {"noise": 900}),
}


def along_coronaries(truth: Truth, image: np.ndarray, contraction: float) -> np.ndarray:
    """Each coronary straightened into a strip 16 voxels wide."""
    strips = []
    for line_mm in truth.anatomy.coronaries_mm(contraction).values():
        steps = np.linspace(0, len(line_mm) - 1, 60)
        line = np.stack([np.interp(steps, np.arange(len(line_mm)), a) for a in truth.geometry.to_voxels(line_mm).T], 1)
        across = np.cross(np.gradient(line, axis=0), line[0] - line.mean(0) + 1)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        places = line + np.linspace(-8, 8, 24)[:, None, None] * across
        strips.append(ndimage.map_coordinates(image, np.moveaxis(places[..., ::-1], -1, 0)))
    return np.hstack(strips) / np.percentile(image, 99.5)


def main() -> None:
    errors, sharpness, edges, rows = [], [], [], []
    for seed, (name, (person, scan)) in enumerate(CASES.items(), _FIRST_SEED):
        simulation = Simulation(Subject(seed=seed, anatomy="adult", **person), Protocol.preset(**_SCAN | scan))
        messages, judge = list(simulation.messages()), Judge(truth := Truth(simulation))
        result = reconstruct(messages, "whole_heart")
        images = [reconstruct(messages, "simba").images[0], result.named("Preview"), result.named("Final")]
        scores = [judge.scores(image.pixels[0]) for image in images]
        errors.append(scores[2].error / min(score.error for score in scores[:2]))
        sharp = [score.coronary_sharpness_percent for score in scores]
        sharpness.append(sharp[2] / max(sharp[:2]))
        edges.append(scores[2].coronary_edge_share / max(score.coronary_edge_share for score in scores[:2]))
        figures = "; ".join(
            f"{score.error:.3f}, {score.coronary_sharpness_percent:.0f}%, {score.coronary_edge_share:.2f}"
            for score in scores
        )
        print(f"  {name}: error, sharpness and edge share of simba; Preview; Final: {figures}", flush=True)
        volumes = [image.pixels[0] for image in images] + [truth.image(scores[2].contraction)]
        states = [score.contraction for score in (*scores, scores[2])]
        rows.append(np.hstack([along_coronaries(truth, *pair) for pair in zip(volumes, states, strict=True)]))
        SCRATCH.mkdir(parents=True, exist_ok=True)
        imsave(SCRATCH / "coronaries.png", np.kron(np.vstack(rows), np.ones((3, 3))), cmap="gray", vmin=0, vmax=1)
    state("worst error over the better of simba's and the Preview's", max(errors), at_most=1)
    state("worst coronary sharpness over the better of theirs", min(sharpness), at_least=1)
    state("worst edge share over the better of theirs", min(edges))
