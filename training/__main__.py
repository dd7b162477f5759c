"""`python -m training slices --sunnybrook FOLDER`, or `python -m training volumes`. It needs the `train` extra."""

import argparse
import tempfile
from pathlib import Path

import torch

from stillheart.resources import reuse_freed_memory
from training import slices, volumes

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("network", choices=("slices", "volumes"))
parser.add_argument("--sunnybrook", type=Path, help="see training/sunnybrook.py")
parser.add_argument("--scratch", type=Path, default=Path(tempfile.gettempdir(), "stillheart-training"))
parser.add_argument("--steps", type=int, help="by default as many as made the shipped weights")
parser.add_argument("--start", type=Path, help="a slice model, to leave out the first round")
given = parser.parse_args()
if given.network == "slices" and not given.sunnybrook:
    parser.error("slices needs --sunnybrook")
reuse_freed_memory()
torch.manual_seed(0)
torch.set_num_threads(1)  # so that sums do not depend on the machine's cores
torch.set_flush_denormal(True)
given.scratch.mkdir(parents=True, exist_ok=True)
target = Path(__file__).parents[1] / f"stillheart/anatomy/models/{given.network}.onnx"
if given.network == "slices":
    if not (start := given.start):
        slices.first_round(start := given.scratch / "first.onnx", given.scratch, given.sunnybrook, given.steps or 6000)
    slices.second_round(target, start, given.scratch, given.sunnybrook, given.steps or 6000)
else:
    volumes.train(target, given.scratch, given.steps or 2000)
