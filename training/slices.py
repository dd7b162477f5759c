"""The network that outlines both ventricles and the muscle in a short-axis slice."""

from pathlib import Path

import torch
from torch.nn import functional

from stillheart.anatomy.networks import SLICE_PIXEL_MM
from stillheart.anatomy.parts import Part
from training import appearance, hearts, sunnybrook
from training.fitting import export, fit
from training.network import Network

_PEOPLE, _SIDE, _SIMULATED, _REAL = 200, 96, 7, 5
_RELABELLED_AT = (0.35, 0.6, 0.8)  # of the steps
_CALIBRATION_LOGITS = (2.5, 2.5, 0, -1)


def _moved(images: torch.Tensor, allowed: torch.Tensor, pixel_mm: float) -> tuple[torch.Tensor, torch.Tensor]:
    """Turned any way, mirrored, scaled and bent. One in ten lies far off centre."""
    count, reach = len(images), _SIDE * SLICE_PIXEL_MM / (images.shape[-1] * pixel_mm)
    angle = 2 * torch.pi * torch.rand(count)
    turns = torch.stack([angle.cos(), -angle.sin(), angle.sin(), angle.cos()], 1).view(count, 2, 2)
    scales = (
        torch.exp(0.14 * torch.randn(count, 1, 1) + 0.06 * torch.randn(count, 1, 2)) * torch.randn(count, 1, 2).sign()
    )
    shifts = torch.randn(count, 2) * torch.where(torch.rand(count, 1) < 0.1, 0.5, 0.12) * reach
    places = appearance.places(reach * turns * scales, shifts, _SIDE, 0.02 * reach)
    images = functional.grid_sample(images, places, padding_mode="border", align_corners=False)
    shares = functional.grid_sample(allowed.float(), places, padding_mode="border", align_corners=False)
    return images, shares >= shares.amax(1, keepdim=True).clamp_max(0.5)


def _simulated(stacks: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Slices from 3 to 9 mm thick."""
    person, middle = torch.randint(len(stacks), (_SIMULATED, 1)), torch.randint(2, stacks.shape[2] - 4, (_SIMULATED, 1))
    tissues, parts = (stacks[person, kind, middle + torch.arange(-1, 2)] for kind in range(2))
    planes = appearance.painted(tissues, parts, tissues[:, :1].float())
    sides = appearance.uniform(-0.25, 0.6, planes).clamp(0, 1 / 3)
    images = (1 - 3 * sides) * planes[:, 1:2] + sides * planes.sum(1, keepdim=True)
    labels = torch.where(parts[:, 1:2] > Part.LEFT_VENTRICLE, 0, parts[:, 1:2])
    return _moved(images, labels == torch.arange(4).view(1, 4, 1, 1), hearts.STACK_STEP_MM[1])


def train(target: Path, scratch: Path, folder: Path, steps: int) -> None:
    stacks, real = torch.from_numpy(hearts.drawn(hearts.stack, _PEOPLE, scratch)), sunnybrook.read(folder)
    network, known = Network(2, (24, 48, 72, 96), 4, 12).to(memory_format=torch.channels_last), real.allowed

    def batch(step: int) -> tuple[torch.Tensor, torch.Tensor]:
        nonlocal known
        if step in (round(share * steps) for share in _RELABELLED_AT):
            known = sunnybrook.model_labelled(real, network.eval(), SLICE_PIXEL_MM)
            torch.save((network.state_dict(), known), scratch / "slices.pt")
        chosen = torch.randint(len(known), (_REAL,))
        pairs = _simulated(stacks), _moved(real.images[chosen], known[chosen], sunnybrook.PIXEL_MM)
        images, allowed = map(torch.cat, zip(*pairs, strict=True))
        return appearance.degraded(images), allowed

    fit(network, batch, steps)
    torch.save((network.state_dict(), known), scratch / "slices.pt")
    export(calibrated(network), 2, target)


def calibrated(network: Network) -> Network:
    """As trained, it draws blood 9% and muscle 27% too large in the Sunnybrook patients that it has not seen."""
    assert network.head is not None
    network.head[1].bias.data += torch.tensor(_CALIBRATION_LOGITS)
    return network
