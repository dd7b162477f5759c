"""How soon the 5D solver reaches the error of `bart pics`, both with total variation along beat and breath only."""

import numpy as np

from benchmarks.harness import picture, state
from benchmarks.yardsticks import bart
from stillheart import reconstruct
from stillheart.acquisition.choices import Choices
from stillheart.acquisition.describer import Describer
from stillheart.chain.context import Context
from stillheart.chain.findings import Findings
from stillheart.chain.gadget import Items
from stillheart.chain.selection import Bins
from stillheart.chain.settings import Settings
from stillheart.encoding.operators import preconditioning_weights
from stillheart.engine.loading import build_chain, steps_by_name
from stillheart.mrd.header import Header
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth
from stillheart.solvers.problem import non_cartesian_maps

_PICS = "pics -R T:1024:0:0.005 -R T:2048:0:0.002 -i 20 -C 5 -t k -p weights data maps image"
_SCHEDULES = [(2, 1), (4, 1), (12, 2)]
_SCORED_PHASES = range(0, 20, 4)


def bins_of(simulation: Simulation) -> Bins:
    """What `xd_grass` has after binning, so that BART gets the same bins."""
    steps = build_chain("xd_grass", steps_by_name("xd_grass", Settings()), Settings(), {}).steps
    header = Header(simulation.header_xml())
    describer = Describer(header, Choices(), lambda _: None)
    items: Items = describer.open(simulation.messages())
    for name, gadget in steps[: [name for name, _ in steps].index("fnav")]:
        context = Context(
            header, Settings(), lambda _: None, Findings(name), optional_acquisition=describer.acquisition
        )
        items = gadget.process(items, context)
    return next(item for item in items if isinstance(item, Bins))


def solve_with_bart(bins: Bins) -> tuple[np.ndarray, float]:
    """The end-expiratory cine, and the seconds of `pics` alone. It is given our maps and our density weights."""
    samples, frame = bins.samples(), bins.respiratory * 20 + bins.cardiac
    most, (_, length, coils) = np.bincount(frame).max(), samples.data.shape
    k, weights = np.zeros((80, most, length, 3), np.float32), np.zeros((80, most, length), np.float32)
    data = np.zeros((80, coils, most, length), np.complex64)
    for index in range(80):
        part = samples.subset(np.flatnonzero(frame == index))
        count, root = len(part.data), np.sqrt(preconditioning_weights(part) * np.prod(samples.shape))
        k[index, :count], weights[index, :count] = part.trajectory[:] * samples.shape[::-1], root
        data[index, :, :count] = part.data.transpose(2, 0, 1) * root
    time_axes = (4, 20, 1, 1, 1, 1, 1, 1)
    with bart() as tool:
        tool.write("k", k.reshape(*time_axes, 1, most, length, 3))
        tool.write("weights", weights.reshape(*time_axes, 1, most, length, 1))
        tool.write("data", data.reshape(*time_axes, coils, most, length, 1))
        tool.write("maps", np.moveaxis(non_cartesian_maps(samples, "espirit"), -1, 0))
        seconds = tool.run(_PICS, reuse_memory=False)  # it would outgrow 24 GB
        return tool.read("image")[0], seconds


def main() -> None:
    simulation = Simulation(Subject(), Protocol.preset("spiral_stack"))
    judge = Judge(Truth(simulation))
    cine, bart_s = solve_with_bart(bins_of(simulation))
    state("bart pics, s", bart_s)
    state("its error", target := float(np.mean([judge.scores(cine[phase]).error for phase in _SCORED_PHASES])))
    times_s = []
    for pooled, resolved in _SCHEDULES:
        chosen = {"pooled_iterations": pooled, "iterations": resolved, "spatial_weight": 0, "preview": False}
        result = reconstruct(simulation.messages(), "xd_grass", {f"motion_resolved.{k}": v for k, v in chosen.items()})
        error = float(np.mean([judge.scores(result.images[phase].pixels[0]).error for phase in _SCORED_PHASES]))
        seconds = result.findings["fnav"].seconds + result.findings["motion_resolved"].seconds
        print(f"  {pooled} + {resolved} iterations: error {error:.3f} in {seconds:.1f} s, with fNAV and maps")
        times_s += [seconds] if error <= target else []
    state("BART's time over ours to the same error", bart_s / min(times_s, default=np.inf), at_least=3)
    picture("five_d_bart", [v / np.percentile(v, 99) for v in (np.abs(cine[8]), result.images[8].pixels[0])])
