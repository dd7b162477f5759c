"""SYMPHONIC's timing over the paper's range of heart rates and variability, and what it gains over fixed windows."""

import itertools
import os
from pathlib import Path

import numpy as np

from benchmarks.harness import state
from stillheart import reconstruct
from stillheart.simulation.beat_file import read_beat_times
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

_PAPERS_ERRORS_MS = {"ES": 10.3, "MD": 17.4, "ED": 13.7}
_UP_TO_THE_PHASES = (
    "[clean_readouts, si_projections, prewhiten, buffer, trajectory, steady_state, self_gating, symphonic,"
    " gridding, coil_combine, image_output]"
)
_CURVES = [(0.16, 140), (0.22, 170), (0.3, 200), (0.26, 130), (0.19, 210)]  # plateau, filling in ms


def timing_errors_ms(subject: Subject) -> dict[str, float]:
    """Detected less true time of each phase, averaged over the beats that were kept."""
    simulation = Simulation(subject, Protocol.preset(matrix=(48, 48, 48), coils=6))
    result = reconstruct(simulation.messages(), _UP_TO_THE_PHASES)
    starts_s, lengths_ms = next(p for p in result.findings["self_gating"].plots if p.title == "Beats").points["kept"]
    waves = subject.r_waves_s
    systole, filled, _ = subject.landmarks_s(np.diff(waves))
    true_s = {"ED": waves, "ES": waves[:-1] + systole, "MD": (waves[:-1] + filled + waves[1:]) / 2}
    errors = {}
    for name, truth in true_s.items():
        phase = float(result.named(name).meta["TriggerTime"][0]) / lengths_ms.mean()
        offsets = (starts_s + phase * lengths_ms / 1000)[:, None] - truth[truth < starts_s[-1] + 3]
        errors[name] = 1000 * float(np.take_along_axis(offsets, np.abs(offsets).argmin(1)[:, None], 1).mean())
    return errors


def sweep() -> None:
    """The paper's simulated subjects did not breathe; half of these do."""
    errors, breathes = [], []
    for index, (rr_ms, sd_ms) in enumerate(itertools.product(range(650, 1101, 50), (30, 75, 120, 165))):
        plateau, filling_ms = _CURVES[index % len(_CURVES)]
        subject = Subject(seed=index, rr_ms=rr_ms, rr_sd_ms=sd_ms, plateau=plateau, filling_ms=filling_ms)
        breathes.append((index + index // 4) % 2 == 0)
        errors.append(
            timing_errors_ms(subject if breathes[-1] else subject.model_copy(update={"excursion_mm": (0, 0, 0)}))
        )
        print(f"  RR {rr_ms} +- {sd_ms} ms:", {name: round(error) for name, error in errors[-1].items()}, flush=True)
    for name, limit in _PAPERS_ERRORS_MS.items():
        absolute = np.abs([error[name] for error in errors])
        state(f"{name}: mean absolute error over {len(errors)} scans, ms", absolute.mean(), limit)
        state("  over those that breathe", absolute[breathes].mean())


def recorded_beats() -> None:
    path = Path(os.environ.get("STILLHEART_TEST_DATA", "."), "physiology/mitbih-100-beats.csv")
    if not path.exists():
        print("recorded beats: skipped, as $STILLHEART_TEST_DATA has no physiology/mitbih-100-beats.csv")
        return
    for name, error in timing_errors_ms(Subject(beat_times_s=read_beat_times(path))).items():
        state(f"MIT-BIH record 100: {name} absolute error, ms", abs(error))


def sharpness() -> None:
    """The fixed window is the automatic one of the steadiest heart, as a scout scan would give it."""
    window_ms: list[float] = []
    ours, fixed = [], []
    for sd_ms in (30, 100, 165):
        simulation = Simulation(Subject(rr_ms=800, rr_sd_ms=sd_ms), Protocol.preset())
        messages, judge = list(simulation.messages()), Judge(Truth(simulation))
        result = reconstruct(messages, "symphonic", {"symphonic.phases": ["MD"], "buffer.early_pass_at": None})
        window_ms = window_ms or result.findings["symphonic"].plots[-1].spans["MD"][0].tolist()
        manual = reconstruct(messages, "symphonic", {"symphonic.window": "fixed", "symphonic.window_ms": window_ms})
        ours.append(judge.scores(result.images[0].pixels[0]).vessel_sharpness_percent["right"])
        fixed.append(judge.scores(manual.images[0].pixels[0]).vessel_sharpness_percent["right"])
        print(f"  RR 800 +- {sd_ms} ms: right coronary sharpness {ours[-1]:.1f}%, with a fixed window {fixed[-1]:.1f}%")
    state("sharpness at 165 over that at 30 ms of variability", ours[-1] / ours[0], at_least=0.95)
    state("the same with a fixed window", fixed[-1] / fixed[0], at_most=ours[-1] / ours[0])


def main() -> None:
    sweep()
    recorded_beats()
    sharpness()
