"""Shapes and looks that the first round of training lacks: dilated or thick ventricles, and coarse or flat images."""

import torch
from torch.nn import functional

from stillheart.anatomy.parts import Part
from training import appearance


def _swollen(places: torch.Tensor, mask: torch.Tensor, amounts: torch.Tensor, width: torch.Tensor) -> torch.Tensor:
    """Draw `places` (n, y, x, 2) towards the middle of `mask` (n, y, x), which magnifies it by 1 / (1 - amount)."""
    own = functional.affine_grid(torch.eye(2, 3).expand(len(mask), 2, 3), [len(mask), 1, *mask.shape[1:]], False)
    middle = (own * mask[..., None]).sum((1, 2), keepdim=True) / mask.sum((1, 2)).clamp_min(1).view(-1, 1, 1, 1)
    offsets = places - middle
    return places - offsets * amounts * torch.exp(-offsets.square().sum(-1, keepdim=True) / (2 * width**2))


def reshaped(places: torch.Tensor, allowed: torch.Tensor, half_width_mm: float) -> torch.Tensor:
    """In some slices the right ventricle dilates, and in some the left one's cavity shrinks inside its wall."""
    known = allowed * (allowed.sum(1, keepdim=True) == 1)
    for part, share, amounts, widths_mm in (
        (Part.RIGHT_VENTRICLE, 0.3, (-0.3, 0.65), (22, 42)),
        (Part.LEFT_VENTRICLE, 0.35, (-0.8, 0.25), (11, 24)),
    ):
        chosen = appearance.uniform(*amounts, places) * (appearance.uniform(0, 1, places) < share)
        places = _swollen(places, known[:, part], chosen, appearance.uniform(*widths_mm, places) / half_width_mm)
    return places


def coarsened(images: torch.Tensor) -> torch.Tensor:
    """A quarter of the slices (n, 1, y, x) lose the detail that voxels of up to 3.6 mm would."""
    radii = torch.hypot(torch.fft.fftfreq(images.shape[2])[:, None], torch.fft.rfftfreq(images.shape[3]))
    edges = torch.where(appearance.uniform(0, 1, images) < 0.25, appearance.uniform(0.2, 0.45, images), 2)
    return torch.fft.irfft2(torch.fft.rfft2(images) * torch.sigmoid((edges - radii) / 0.04))


def flattened(planes: torch.Tensor, is_blood: torch.Tensor, is_muscle: torch.Tensor) -> torch.Tensor:
    """In a seventh of the slices, all but the blood comes near the muscle's own level."""
    axes = tuple(range(1, planes.dim()))
    level = (planes * is_muscle).sum(axes, keepdim=True) / is_muscle.sum(axes, keepdim=True).clamp_min(1)
    pull = appearance.uniform(0.6, 0.95, planes) * (appearance.uniform(0, 1, planes) < 0.15) * (level > 0)
    return planes + pull * ~is_blood * (level - planes)
