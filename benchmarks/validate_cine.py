"""The ejection fraction that `cine` states, and its long axis, on 20 adults that nothing was tuned on."""

from typing import Any

import numpy as np

from benchmarks.harness import state
from stillheart import reconstruct
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

SEEDS = range(601, 621)


def person(seed: int, ejection_fraction: float) -> Simulation:
    """One in four has the heart on the right, and one in five is a child."""
    random, size = np.random.default_rng(seed), 0.6 if seed % 5 == 0 else 1
    body: dict[str, Any] = {
        "size": size,
        "mirrored": seed % 4 == 0,
        "fat": random.uniform(0.3, 0.9),
        "rr_ms": random.uniform(700, 1100) * size**0.8,
        "rr_sd_ms": 40 * size,
        "breaths_per_minute": random.uniform(12, 18) / size,
        "excursion_mm": tuple(np.array([1.5, -3, -10]) * random.uniform(0.7, 1.4) * size),
    }
    scan = Protocol.preset(matrix=(64,) * 3, fov_mm=(200 * size,) * 3, noise=300 * size**3)
    return Simulation(Subject(seed=seed, anatomy="adult", ejection_fraction=ejection_fraction, **body), scan)


def study(seed: int) -> tuple[float, float, float]:
    """The errors in ejection fraction (points), end-diastolic volume (percent) and axis (degrees); NaN if withheld."""
    simulation = person(
        seed, np.random.default_rng(0).permutation(np.linspace(0.2, 0.8, len(SEEDS)))[SEEDS.index(seed)]
    )
    true_full_ml, true_empty_ml = simulation.anatomy.left_ventricle_ml(np.array([0.0, 1]))
    true_percent = 100 * (1 - true_empty_ml / true_full_ml)
    found = reconstruct(simulation.messages(), "cine").findings["ventricle_volume"]
    if found.warnings:
        print(f"  seed {seed}, {true_percent:.0f}%: {found.warnings[0]}", flush=True)
        return np.nan, np.nan, np.nan
    percent, full_ml, axis = (
        np.array(found.numbers[name])
        for name in ("estimated_ejection_fraction_percent", "end_diastolic_ml", "long_axis_lps")
    )
    assert isinstance(simulation.anatomy, Adult)
    true_axis = np.linalg.eigh(np.cov(simulation.anatomy.cavity_points_mm(0).T))[1][:, -1]
    errors = (
        float(percent - true_percent),
        float(100 * (full_ml / true_full_ml - 1)),
        float(np.degrees(np.arccos(abs(axis @ true_axis) / np.linalg.norm(axis)))),
    )
    print(
        "  seed {}, {:.0f}%: {:+.1f} points, {:+.1f}%, {:.1f} degrees".format(seed, true_percent, *errors), flush=True
    )
    return errors


def main() -> None:
    points, volume_percent, degrees = np.transpose([study(seed) for seed in SEEDS])
    state("stated", np.isfinite(points).sum(), at_least=18)
    state("ejection fraction: bias, points", np.nanmean(points), at_most=2, at_least=-2)
    state("its limits of agreement lie this far either side", 1.96 * np.nanstd(points, ddof=1))
    state("its worst error", np.nanmax(np.abs(points)), at_most=6)
    state("end-diastolic volume: bias, percent", np.nanmean(volume_percent))
    state("long axis: worst error, degrees", np.nanmax(degrees), at_most=10)
