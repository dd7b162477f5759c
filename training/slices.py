"""The network that outlines both ventricles and the muscle in a short-axis slice."""

from pathlib import Path

import torch
from torch.nn import functional

from stillheart.anatomy.networks import SLICE_PIXEL_MM
from stillheart.anatomy.parts import Part
from stillheart.simulation.bodies.tissues import Tissue
from training import appearance, hearts, sunnybrook, variety
from training.fitting import export, fit, resume
from training.network import Network

_PEOPLE, _SIDE, _SIMULATED, _REAL = 200, 96, 7, 5
_RELABELLED_AT = (0.35, 0.6, 0.8)  # of the steps
# Each round draws blood and muscle too large in the Sunnybrook patients that it has not seen, until these are added.
_FIRST_LOGITS, _SECOND_LOGITS = (2.5, 2.5, 0, -1), (2, 2, 0, -2)
_SECOND_RATE = 3e-3

Batch = tuple[torch.Tensor, torch.Tensor]


def _moved(images: torch.Tensor, allowed: torch.Tensor, pixel_mm: float, is_varied: bool) -> Batch:
    """Turned any way, mirrored, scaled and bent. One in ten lies far off centre."""
    count, reach = len(images), _SIDE * SLICE_PIXEL_MM / (images.shape[-1] * pixel_mm)
    angle = 2 * torch.pi * torch.rand(count)
    turns = torch.stack([angle.cos(), -angle.sin(), angle.sin(), angle.cos()], 1).view(count, 2, 2)
    scales = (
        torch.exp(0.14 * torch.randn(count, 1, 1) + 0.06 * torch.randn(count, 1, 2)) * torch.randn(count, 1, 2).sign()
    )
    shifts = torch.randn(count, 2) * torch.where(torch.rand(count, 1) < 0.1, 0.5, 0.12) * reach
    places = appearance.places(reach * turns * scales, shifts, _SIDE, 0.02 * reach)
    places = variety.reshaped(places, allowed, images.shape[-1] * pixel_mm / 2) if is_varied else places
    images = functional.grid_sample(images, places, padding_mode="border", align_corners=False)
    shares = functional.grid_sample(allowed.float(), places, padding_mode="border", align_corners=False)
    return images, shares >= shares.amax(1, keepdim=True).clamp_max(0.5)


def _simulated(stacks: torch.Tensor, is_varied: bool) -> Batch:
    """Slices from 3 to 9 mm thick."""
    person, middle = torch.randint(len(stacks), (_SIMULATED, 1)), torch.randint(2, stacks.shape[2] - 4, (_SIMULATED, 1))
    tissues, parts = (stacks[person, kind, middle + torch.arange(-1, 2)] for kind in range(2))
    planes = appearance.painted(tissues, parts, tissues[:, :1].float())
    if is_varied:
        is_blood = (tissues == Tissue.BLOOD) | (tissues == Tissue.LEFT_VENTRICLE)
        planes = variety.flattened(planes, is_blood, parts == Part.MUSCLE)
    sides = appearance.uniform(-0.25, 0.6, planes).clamp(0, 1 / 3)
    images = (1 - 3 * sides) * planes[:, 1:2] + sides * planes.sum(1, keepdim=True)
    labels = torch.where(parts[:, 1:2] > Part.LEFT_VENTRICLE, 0, parts[:, 1:2])
    return _moved(images, labels == torch.arange(4).view(1, 4, 1, 1), hearts.STACK_STEP_MM[1], is_varied)


def _batch(stacks: torch.Tensor, images: torch.Tensor, known: torch.Tensor, is_varied: bool) -> Batch:
    chosen = torch.randint(len(known), (_REAL,))
    pairs = _simulated(stacks, is_varied), _moved(images[chosen], known[chosen], sunnybrook.PIXEL_MM, is_varied)
    images, allowed = map(torch.cat, zip(*pairs, strict=True))
    return appearance.degraded(variety.coarsened(images) if is_varied else images), allowed


def _network() -> Network:
    return Network(2, (24, 48, 72, 96), 4, 12).to(memory_format=torch.channels_last)


def first_round(target: Path, scratch: Path, folder: Path, steps: int) -> None:
    """From random weights. The network labels the real slices' muscle and right ventricle as it learns."""
    stacks, real = torch.from_numpy(hearts.drawn(hearts.stack, _PEOPLE, scratch)), sunnybrook.read(folder)
    network, known = _network(), real.allowed

    def batch(step: int) -> Batch:
        nonlocal known
        if step in (round(share * steps) for share in _RELABELLED_AT):
            known = sunnybrook.model_labelled(real, network.eval(), SLICE_PIXEL_MM)
        return _batch(stacks, real.images, known, is_varied=False)

    fit(network, batch, steps)
    _export(network, _FIRST_LOGITS, target)


def _export(network: Network, logits: tuple[float, ...], target: Path) -> None:
    assert network.head is not None
    network.head[1].bias.data += torch.tensor(logits)
    export(network, 2, target)


def second_round(target: Path, start: Path, scratch: Path, folder: Path, steps: int) -> None:
    """From the first round's model, which labels the real slices once, on more varied shapes and looks."""
    torch.manual_seed(1)
    stacks, real = torch.from_numpy(hearts.drawn(hearts.stack, _PEOPLE, scratch)), sunnybrook.read(folder)
    examples = torch.cat([_batch(stacks, real.images, real.allowed, is_varied=False)[0] for _ in range(4)])
    resume(network := _network(), start, examples)
    known = sunnybrook.model_labelled(real, network.eval(), SLICE_PIXEL_MM)
    fit(network, lambda _: _batch(stacks, real.images, known, is_varied=True), steps, _SECOND_RATE)
    _export(network, _SECOND_LOGITS, target)
