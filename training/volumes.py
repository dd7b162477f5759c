"""The network that finds the chambers and great vessels in a coarse volume on the patient's axes."""

from pathlib import Path

import torch
from torch.nn import functional

from stillheart.anatomy.networks import VOLUME_VOXEL_MM
from stillheart.anatomy.parts import Part
from training import appearance, hearts
from training.fitting import export, fit
from training.network import Network

_PEOPLE, _SIDE, _BATCH = 160, 48, 3
_MIRRORED = 0.2


def _batch(people: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    chosen = people[torch.randint(len(people), (_BATCH,))].float()
    reach = _SIDE * VOLUME_VOXEL_MM / (chosen.shape[-1] * hearts.VOLUME_STEP_MM)
    spin = 0.13 * torch.randn(_BATCH, 3, 3)
    scales = torch.exp(0.12 * torch.randn(_BATCH, 1, 1) + 0.06 * torch.randn(_BATCH, 1, 3) - 0.03)
    turns = reach * torch.linalg.matrix_exp((spin - spin.mT) / 2**0.5) * scales
    turns[:, :, 0] *= torch.where(torch.rand(_BATCH, 1) < _MIRRORED, -1, 1)
    places = appearance.places(turns, 0.11 * torch.randn(_BATCH, 3), _SIDE, 0.025)
    # Two samples a voxel give it partial volumes.
    pair = [
        functional.grid_sample(chosen, places + offset / _SIDE * reach, "nearest", "border", False).to(torch.uint8)
        for offset in (0.0, 0.6 * torch.randn(3))
    ]
    tissues, parts = (torch.stack([sample[:, kind] for sample in pair], 1) for kind in range(2))
    images = appearance.painted(tissues, parts, tissues[:, :1].float()).mean(1, keepdim=True)
    return appearance.degraded(images), parts[:, :1] == torch.arange(len(Part)).view(1, -1, 1, 1, 1)


def train(target: Path, scratch: Path, steps: int) -> None:
    people = torch.from_numpy(hearts.drawn(hearts.volume, _PEOPLE, scratch))
    network = Network(3, (16, 32, 48, 64), len(Part)).to(memory_format=torch.channels_last_3d)
    fit(network, lambda _: _batch(people), steps)
    torch.save(network.state_dict(), scratch / "volumes.pt")
    export(network, 3, target)
