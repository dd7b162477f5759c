"""The time that `xd_grass` takes to reach the least error of a tuned `bart pics`, on a simulated adult.

Both were tuned on `adult(seed=1)`. `modelled_errors` tries settings of BART's there, and `_BEST` gave the least.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from benchmarks.harness import picture, scan_file, state
from benchmarks.pics_model import admm_steps
from benchmarks.yardsticks import Bart, bart
from stillheart import reconstruct
from stillheart.acquisition.choices import Choices
from stillheart.acquisition.describer import described
from stillheart.chain.context import Context
from stillheart.chain.findings import Findings
from stillheart.chain.selection import Bins
from stillheart.chain.settings import Settings
from stillheart.encoding.data_term import weights_for
from stillheart.encoding.series_term import Frames, SeriesTerm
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
_BEST = {"beat": 0.007, "breath": 0.0005, "space": 0.002, "rho": 0.05, "inner": 2}
_BART_STEPS = 12  # by the model, four more lower its error by a thousandth of itself


def adult(seed: int, matrix: tuple[int, ...] = (96, 96, 48)) -> Simulation:
    protocol = Protocol.preset("spiral_stack", matrix=matrix, coils=4, repetition_time_ms=320 / matrix[2])
    return Simulation(Subject(anatomy="adult", seed=seed), protocol)


def error_of(cine: Sequence[np.ndarray], judge: Judge) -> float:
    return float(np.mean([judge.scores(frame).error for frame in cine[::2]]))


def bins_of(simulation: Simulation) -> Bins:
    """What `xd_grass` has after binning, so that BART gets the same bins."""
    steps = build_chain("xd_grass", steps_by_name("xd_grass", Settings()), Settings(), _BINS).steps
    header = Header(simulation.header_xml())
    messages = decode(read_frames(scan_file(simulation)))
    acquisition, items = described(header, messages, Choices(), lambda _: None, lambda *_, **evidence: None)
    for name, gadget in steps[: [name for name, _ in steps].index("fnav")]:
        context = Context(header, Settings(), lambda _: None, Findings(name), optional_acquisition=acquisition)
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
        data[index, :, :count] = part.data.transpose(2, 0, 1)  # `pics` weights them itself
    time_axes = (_BREATHS, _PHASES, 1, 1, 1, 1, 1, 1)
    tool.write("k", k.reshape(*time_axes, 1, most, length, 3))
    tool.write("weights", weights.reshape(*time_axes, 1, most, length, 1))
    tool.write("data", data.reshape(*time_axes, coils, most, length, 1))
    tool.write("maps", np.moveaxis(non_cartesian_maps(samples, "espirit"), -1, 0))


def pics(tool: Bart, settings: dict[str, float], steps: int) -> float:
    """The seconds of `pics` alone. Its `-i` counts inner iterations."""
    penalties = "-R T:1024:0:{beat} -R T:2048:0:{breath} -R T:7:0:{space} -u {rho} -C {inner}".format(**settings)
    return tool.run(f"pics {penalties} -i {steps * settings['inner'] - 1} -t k -p weights data maps image")


def modelled_errors(simulation: Simulation, settings: dict[str, float], steps: int) -> list[float]:
    """Those that `pics` would have after every fourth step."""
    bins, judge = bins_of(simulation), Judge(Truth(simulation))
    samples, frame = bins.samples(), bins.respiratory * _PHASES + bins.cardiac
    frames = Frames(samples, non_cartesian_maps(samples, "espirit"), frame, _PHASES * _BREATHS)
    term = SeriesTerm(frames, samples.data, (_BREATHS, _PHASES, *samples.shape))
    nothing = np.zeros(samples.shape, np.complex64)
    term.unit = max(float(np.abs(term.frame_gradient(f, nothing, 1)).max()) for f in range(_PHASES * _BREATHS))
    iterates = itertools.islice(admm_steps(term, settings), 3, steps, 4)
    return [error_of(list(np.abs(series[0])), judge) for series in iterates]


def ours(simulation: Simulation) -> tuple[list[np.ndarray], float]:
    """The end-expiratory cine, and the seconds from the bins on."""
    parameters = _BINS | {"motion_resolved.preview": False, "buffer.early_pass_at": None}
    result = reconstruct(scan_file(simulation), "xd_grass", parameters, progress=False)
    seconds = sum(result.findings[step].seconds for step in ("fnav", "deformation", "motion_resolved"))
    return [image.pixels[0] for image in result.images[:_PHASES]], seconds


def main() -> None:
    simulation = adult(seed=0)
    with bart() as tool:
        hand_over(bins_of(simulation), tool)
        bart_s = pics(tool, _BEST, _BART_STEPS)
        cines = {"BART": (list(np.abs(tool.read("image")[0])), bart_s)}
    cines["ours"] = ours(simulation)
    judge = Judge(Truth(simulation))
    errors = {name: error_of(cine, judge) for name, (cine, _) in cines.items()}
    for name, (_, seconds) in cines.items():
        print(f"  {name}: error {errors[name]:.3f} in {seconds:.1f} s", flush=True)
    state("with our defaults, our error over BART's", errors["ours"] / errors["BART"], at_most=1)
    state("our time, with motion and coil maps, over BART's", cines["ours"][1] / bart_s, at_most=1 / 3)
    shown = [cine[_PHASES // 2] for cine, _ in cines.values()]
    picture("five_d_bart", [volume / np.percentile(volume, 99) for volume in shown])
