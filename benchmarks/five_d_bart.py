"""The time that `xd_grass` takes to reach the least error of a tuned `bart pics`, on a simulated adult.

`tune()` searches BART's settings one at a time, on another subject and a smaller matrix; `_BEST` is what it found.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.harness import picture, scan_file, state
from benchmarks.yardsticks import Bart, bart
from stillheart import reconstruct
from stillheart.acquisition.choices import Choices
from stillheart.acquisition.describer import Describer
from stillheart.chain.context import Context
from stillheart.chain.findings import Findings
from stillheart.chain.gadget import Items
from stillheart.chain.selection import Bins
from stillheart.chain.settings import Settings
from stillheart.encoding.data_term import weights_for
from stillheart.engine.config.loading import build_chain, steps_by_name
from stillheart.mrd.decode import decode
from stillheart.mrd.files import read_frames
from stillheart.mrd.header import Header
from stillheart.recon.calibration import non_cartesian_maps
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

_PHASES, _BREATHS = 10, 2
_BINS: dict[str, object] = {"binning.cardiac_bins": _PHASES, "binning.respiratory_bins": _BREATHS}
_BEST = {"beat": 0.045, "breath": 0.16, "space": 0.027, "rho": 2.7, "inner": 3}
_BART_ITERATIONS = (5, 15)
_OUR_ITERATIONS = (20, 50)


def adult(seed: int, matrix: tuple[int, ...] = (96, 96, 48)) -> Simulation:
    protocol = Protocol.preset("spiral_stack", matrix=matrix, coils=4, repetition_time_ms=320 / matrix[2])
    return Simulation(Subject(anatomy="adult", seed=seed), protocol)


def error_of(cine: Sequence[np.ndarray], judge: Judge) -> float:
    return float(np.mean([judge.scores(frame).error for frame in cine[::2]]))


def bins_of(simulation: Simulation) -> Bins:
    """What `xd_grass` has after binning, so that BART gets the same bins."""
    steps = build_chain("xd_grass", steps_by_name("xd_grass", Settings()), Settings(), _BINS).steps
    header = Header(simulation.header_xml())
    describer = Describer(header, Choices(), lambda _: None)
    items: Items = describer.open(decode(read_frames(scan_file(simulation))))
    for name, gadget in steps[: [name for name, _ in steps].index("fnav")]:
        context = Context(
            header, Settings(), lambda _: None, Findings(name), optional_acquisition=describer.acquisition
        )
        items = gadget.process(items, context)
    return next(item for item in items if isinstance(item, Bins))


def hand_over(bins: Bins, tool: Bart) -> None:
    """BART is given our bins, our coil maps and our density weights."""
    samples, frame, frames = bins.samples(), bins.respiratory * _PHASES + bins.cardiac, _PHASES * _BREATHS
    most, (_, length, coils) = np.bincount(frame).max(), samples.data.shape
    k, weights = np.zeros((frames, most, length, 3), np.float32), np.zeros((frames, most, length), np.float32)
    data = np.zeros((frames, coils, most, length), np.complex64)
    for index in range(frames):
        part = samples.subset(np.flatnonzero(frame == index))
        count, root = len(part.data), np.sqrt(weights_for(part.model(), part.weights) * np.prod(samples.shape))
        k[index, :count], weights[index, :count] = part.trajectory[:] * samples.shape[::-1], root
        data[index, :, :count] = part.data.transpose(2, 0, 1) * root
    time_axes = (_BREATHS, _PHASES, 1, 1, 1, 1, 1, 1)
    tool.write("k", k.reshape(*time_axes, 1, most, length, 3))
    tool.write("weights", weights.reshape(*time_axes, 1, most, length, 1))
    tool.write("data", data.reshape(*time_axes, coils, most, length, 1))
    tool.write("maps", np.moveaxis(non_cartesian_maps(samples, "espirit"), -1, 0))


def pics(tool: Bart, settings: dict[str, float], iterations: int, judge: Judge) -> tuple[float, float]:
    """The end-expiratory cine's error, and the seconds of `pics` alone."""
    penalties = "-R T:1024:0:{beat} -R T:2048:0:{breath} -R T:7:0:{space} -u {rho} -C {inner}".format(**settings)
    seconds = tool.run(f"pics {penalties} -i {iterations} -t k -p weights data maps image")
    error = error_of(list(tool.read("image")[0]), judge)
    print(f"  BART, {iterations} iterations of {settings}: error {error:.3f} in {seconds:.1f} s", flush=True)
    return error, seconds


def tune() -> dict[str, float]:
    simulation, best = adult(1, (40, 40, 16)), dict(_BEST)
    with bart() as tool:
        hand_over(bins_of(simulation), tool)
        least = pics(tool, best, 10, judge := Judge(Truth(simulation)))[0]
        for name in ("rho", "beat", "space", "breath"):
            for factor in (3, 1 / 3):
                before = least
                while (error := pics(tool, trial := best | {name: best[name] * factor}, 10, judge)[0]) < 0.995 * least:
                    best, least = trial, error
                if least < before:
                    break
    return best


def main() -> None:
    simulation = adult(seed=0)
    judge, ours = Judge(Truth(simulation)), []
    with bart() as tool:
        hand_over(bins_of(simulation), tool)
        least, bart_s = min(pics(tool, _BEST, iterations, judge) for iterations in _BART_ITERATIONS)
        frame = np.abs(tool.read("image")[0, _PHASES // 2])
    for iterations in _OUR_ITERATIONS:
        chosen = {"motion_resolved.own_grid_iterations": iterations, "motion_resolved.preview": False}
        parameters = _BINS | chosen | {"buffer.early_pass_at": None}
        result = reconstruct(scan_file(simulation), "xd_grass", parameters, progress=False)
        seconds = sum(result.findings[step].seconds for step in ("fnav", "deformation", "motion_resolved"))
        ours.append((error_of([image.pixels[0] for image in result.images[:_PHASES]], judge), seconds))
        print(f"  ours, {iterations} iterations: error {ours[-1][0]:.3f} in {seconds:.1f} s", flush=True)
    state("our least error over BART's", min(ours)[0] / least, at_most=1)
    our_s = min((seconds for error, seconds in ours if error <= least), default=np.inf)
    state("our time to BART's least error, with motion and coil maps, over BART's", our_s / bart_s, at_most=1 / 3)
    picture("five_d_bart", [v / np.percentile(v, 99) for v in (frame, result.images[_PHASES // 2].pixels[0])])
