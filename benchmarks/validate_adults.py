"""Twenty people: `exam` when calm, and `whole_heart` with three troubles at once."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.harness import picture, state
from stillheart import reconstruct
from stillheart.compute import share_cores
from stillheart.resources import reuse_freed_memory, usable_cores
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

SEEDS = range(640, 660)
Changes = tuple[dict[str, Any], dict[str, Any]]
"""To the person, and to the scan."""
_TRAITS: list[Changes] = [
    ({}, {}), ({"ectopic": 0.08}, {}), ({}, {"gradient_delay_samples": (0.8, 0.6, 0.3)}), ({"irregularity": 0.3}, {}),
    ({}, {}), ({"inspiratory_pause": True}, {}), ({}, {}),
]  # fmt: skip


def troubles(size: float) -> dict[str, Changes]:
    return {
        "bright fat": ({"fat": 1.5}, {"field_t": 3, "readout_ms": 1}),
        "fibrillation": ({"rhythm": "fibrillation"}, {}),
        "wash-out": ({"wash_out": 0.4}, {}),
        "hysteresis": ({"hysteresis_mm": (size, -2 * size, size)}, {}),
        "phase errors": ({}, {"phase_errors": 1}),
        "fat recovery": ({}, {"fat_recovery": (0.2, 1)}),
        "drift": ({"drift": 0.4, "sighs": 0.08}, {}),
        "movement": ({"movement_mm": (5 * size, -3 * size, 5 * size), "movement_at_s": 38}, {}),
    }


def person(seed: int, *changes: Changes) -> Simulation:
    """One in four has the heart on the right, and one in five is a child."""
    random, size = np.random.default_rng(seed), size_of(seed)
    body: dict[str, Any] = {
        "size": size,
        "mirrored": seed % 4 == 0,
        "fat": random.uniform(0.3, 0.6),
        "ejection_fraction": random.uniform(0.25, 0.75),
        "rr_ms": random.uniform(700, 1100) * size**0.8,
        "rr_sd_ms": 40 * size,
        "breaths_per_minute": random.uniform(12, 18) / size,
        "excursion_mm": tuple(np.array([1.5, -3, -10]) * random.uniform(0.6, 1.5) * size),
    }
    scan: dict[str, Any] = {"matrix": (64,) * 3, "fov_mm": (200 * size,) * 3, "noise": 300 * size**3, "shots": 987}
    for of_body, of_scan in (_TRAITS[seed % len(_TRAITS)], *changes):
        body, scan = body | of_body, scan | of_scan
    return Simulation(Subject(seed=seed, anatomy="adult", **body), Protocol.preset(**scan))


def size_of(seed: int) -> float:
    return 0.6 if seed % 5 == 0 else 1


def calm(seed: int) -> dict[str, Any]:
    simulation = person(seed)
    result, anatomy = reconstruct(simulation.messages(), "exam", progress=False), simulation.anatomy
    assert isinstance(anatomy, Adult)
    scores = Judge(Truth(simulation)).scores(result.named("Final").pixels[0])
    numbers: dict[str, Any] = result.findings["ventricle_volume"].numbers
    found = {"calm": scores.error, "calm_mm": scores.shift_mm, "calm_warned": _warned(result)}
    for side, count in (("left", anatomy.left_ventricle_ml), ("right", anatomy.right_ventricle_ml)):
        full_ml, empty_ml = float(count(0.0)), float(count(1.0))
        found[side] = numbers.get(f"{side}_ejection_fraction_percent", np.nan) - 100 * (1 - empty_ml / full_ml)
        found[f"{side}_volume"] = 100 * (numbers.get(f"{side}_end_diastolic_ml", np.nan) / full_ml - 1)
    true_axis = np.linalg.eigh(np.cov(anatomy.cavity_points_mm(0).T))[1][:, -1]
    cosine = abs(np.array(numbers.get("long_axis_lps", [np.nan] * 3)) @ true_axis)
    return found | {"degrees": np.degrees(np.arccos(min(cosine, 1)))}


def troubled(seed: int) -> dict[str, Any]:
    every = troubles(size_of(seed))
    names = np.random.default_rng([seed, 1]).choice(list(every), 3, replace=False).tolist()
    simulation = person(seed, *(every[name] for name in names))
    messages, judge = list(simulation.messages()), Judge(Truth(simulation))
    result, plain = (reconstruct(messages, chain, progress=False) for chain in ("whole_heart", "simba"))
    volumes = [image.pixels[0] for image in (plain.images[0], result.named("Preview"), result.named("Final"))]
    picture(f"adult-{seed}", [volume / volume.mean() for volume in volumes])
    simba, preview, final = map(judge.scores, volumes)
    errors = {"simba": simba.error, "preview": preview.error, "final": final.error}
    return errors | {"mm": final.shift_mm, "preview_mm": preview.shift_mm, "warned": _warned(result), "with": names}


def _warned(result: Any) -> list[str]:
    """Of the image; a withheld number says nothing of it."""
    return [name for name, step in result.findings.items() if step.warnings and name != "ventricle_volume"]


def study(seed: int) -> dict[str, Any]:
    reuse_freed_memory()
    share_cores(usable_cores)
    found = calm(seed) | troubled(seed)
    print(
        f"  {seed}:",
        ", ".join(f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in found.items()),
        flush=True,
    )
    return found


def main() -> None:
    with ProcessPoolExecutor(min(usable_cores(), 4), multiprocessing.get_context("spawn")) as pool:
        summarise(list(pool.map(study, SEEDS)))


def summarise(rows: list[dict[str, Any]]) -> None:
    of = {name: np.array([bool(r[name]) if "warned" in name else r[name] for r in rows]) for name in rows[0]}
    for name in ("calm", "simba", "preview", "final"):
        state(f"median error, {name}", np.median(of[name]))
    state("worst Final over the better other", (of["final"] / np.minimum(of["simba"], of["preview"])).max(), at_most=1)
    state("Final furthest from end-expiration, mm", np.maximum(of["mm"], of["calm_mm"]).max(), at_most=2)
    state("unwarned, with over 1.5 times the calm error", ((of["final"] > 1.5 * of["calm"]) & ~of["warned"]).sum(), 0)
    state("calm, and warned", of["calm_warned"].sum(), at_most=0)
    for side in ("left", "right"):
        points = of[side][np.isfinite(of[side])]
        state(f"{side} ejection fraction: stated", len(points), at_least=18)
        state("  bias, points", points.mean(), at_most=2, at_least=-2)
        state("  its limits of agreement lie this far either side", 1.96 * points.std(ddof=1))
        state("  worst error", np.abs(points).max())
        state("  end-diastolic volume: bias, percent", np.nanmean(of[f"{side}_volume"]))
    state("long axis: worst error, degrees", np.nanmax(of["degrees"]), at_most=10)
