"""Twenty people with and without faults of the scanner: is a wrong image ever called good?"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness import scan_file, state
from benchmarks.validate_adults import person, size_of
from stillheart import reconstruct
from stillheart.compute import share_cores
from stillheart.mrd.decode import decode
from stillheart.mrd.files import read_frames
from stillheart.resources import reuse_freed_memory, usable_cores
from stillheart.simulation import faults
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.truth import Truth

SEEDS, _FAULTY_SCANS, _WRONG = range(860, 880), 2, 1.3
TUNED_ON = (
    faults.loose_coil, faults.clipping, faults.pulse_phase, faults.radio_tone, faults.late_echo, faults.phase_jitter,
    faults.noise_burst, faults.weak_gradients,
)  # fmt: skip
WRITTEN_LATER = (
    faults.gain_step, faults.timing_jitter, faults.frequency_drift, faults.flickering_coil, faults.missed_pulses,
    faults.swapped_coils, faults.mains_hum,
)  # fmt: skip


def patient(seed: int) -> Simulation:
    noise = np.random.default_rng([seed, 2]).uniform(1500, 5000) * size_of(seed) ** 3
    return person(seed, ({}, {"matrix": (40,) * 3, "shots": 610, "noise": noise}))


def study(seed: int) -> list[dict[str, Any]]:
    reuse_freed_memory()
    share_cores(usable_cores)
    simulation, random, rows = patient(seed), np.random.default_rng([seed, 3]), list[dict[str, Any]]()
    messages, judge = list(decode(read_frames(scan_file(simulation)))), Judge(Truth(simulation))
    kinds = TUNED_ON + WRITTEN_LATER
    for count in (0, *random.integers(1, 3, _FAULTY_SCANS)):
        drawn = [(kinds[n], random.random()) for n in random.choice(len(kinds), count, replace=False)]
        scan = faults.with_faults(messages, drawn, int(random.integers(1 << 30)))
        result = reconstruct(scan, "whole_heart", {"buffer.interim_at": []}, progress=False)
        row: dict[str, Any] = {
            "faults": {fault.__name__: round(size, 2) for fault, size in drawn},
            "error": judge.scores(result.named("Final").pixels[0]).error,
            "misfit": result.findings["consistency"].numbers.get("misfit", np.nan),
            "level": result.verdict.level,
            "codes": [concern.code for concern in result.verdict.concerns],
        }
        rows.append(row | {"ratio": row["error"] / (rows[0] if rows else row)["error"]})
        print(f"  {seed}:", {k: round(v, 3) if isinstance(v, float) else v for k, v in rows[-1].items()}, flush=True)
    return rows


def main() -> None:
    with ProcessPoolExecutor(min(usable_cores(), 4), multiprocessing.get_context("spawn")) as pool:
        rows = [row for own in pool.map(study, SEEDS) for row in own]
    clean, faulty = [row for row in rows if not row["faults"]], [row for row in rows if row["faults"]]
    wrong = [row for row in faulty if row["ratio"] > _WRONG]
    groups = {"faultless": clean, "faulty, but right": [row for row in faulty if row not in wrong], "wrong": wrong}
    for name, own in groups.items():
        print(f"  {name}:", {level: sum(r["level"] == level for r in own) for level in ("good", "check", "unusable")})
    state("wrong, and called good", sum(row["level"] == "good" for row in wrong), at_most=0)
    state("faultless, and called good: share", np.mean([row["level"] == "good" for row in clean]), at_least=0.95)
    state("told of an arrhythmia", sum("irregular_rhythm" in row["codes"] for row in rows), at_most=0)
    for name in ("error", "ratio"):
        correlation = stats.spearmanr(*([row[key] for row in rows] for key in ("misfit", name)), nan_policy="omit")
        state(f"rank correlation of the misfit with the {name}", correlation.statistic)
