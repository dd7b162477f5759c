"""Random contrast, shape and faults for maps of tissues. After Billot et al., Med Image Anal 2023;86:102789."""

import torch
from torch.nn import functional

from stillheart.anatomy.parts import Part
from stillheart.simulation.bodies.tissues import Tissue

_RANGES = {
    Tissue.MUSCLE: (0.08, 0.5), Tissue.LUNG: (0, 0.12), Tissue.LIVER: (0.12, 0.6), Tissue.BONE: (0.03, 0.6),
    Tissue.BLOOD: (0.8, 1.15), Tissue.MYOCARDIUM: (0.12, 0.55), Tissue.LEFT_VENTRICLE: (0.95, 1.05),
}  # fmt: skip


def uniform(low: float, high: float, like: torch.Tensor) -> torch.Tensor:
    """One value for each image of `like`."""
    return low + (high - low) * torch.rand(len(like), *[1] * (like.dim() - 1))


def smooth_noise(like: torch.Tensor, cells: int, channels: int = 1) -> torch.Tensor:
    coarse = torch.randn(len(like), channels, *[cells] * (like.dim() - 2))
    mode = "bicubic" if like.dim() == 4 else "trilinear"
    return functional.interpolate(coarse, like.shape[2:], mode=mode, align_corners=True)


def painted(tissues: torch.Tensor, parts: torch.Tensor, texture_like: torch.Tensor) -> torch.Tensor:
    """Bright-blood signal for maps (n, ...). Fat is dark or bright, and negative where its phase opposes water's."""
    count = len(tissues)
    table = torch.zeros(count, len(Tissue))
    for tissue, (low, high) in _RANGES.items():
        table[:, tissue] = low + (high - low) * torch.rand(count)
    fat = torch.where(torch.rand(count) < 0.55, 0.6 + 1.2 * torch.rand(count), 0.02 + 0.5 * torch.rand(count))
    table[:, Tissue.FAT] = fat * torch.where(torch.rand(count) < 0.6, -1, 1)
    by_part = 1 + 0.07 * torch.randn(count, len(Part))
    image = table.gather(1, tissues.flatten(1).long()) * by_part.gather(1, parts.flatten(1).long())
    # Real surroundings are far more varied than the simulator's, so they get blobs of their own.
    is_around = (tissues == Tissue.MUSCLE) | (tissues == Tissue.LIVER) | (tissues == Tissue.LUNG)
    blobs = (smooth_noise(texture_like, 13) - uniform(0.5, 2.2, texture_like)).mul(3).clamp(0, 1)
    blobs = (blobs * uniform(-0.2, 1, texture_like)).reshape(count, -1, *tissues.shape[2:])
    flow = 1 + uniform(0, 0.13, texture_like) * smooth_noise(texture_like, 24)
    return image.view(tissues.shape) * flow.reshape(blobs.shape) + is_around * blobs * (
        0.25 + 0.75 * (tissues != Tissue.LUNG)
    )


def places(turns: torch.Tensor, shifts: torch.Tensor, side: int, bend: float) -> torch.Tensor:
    """For `grid_sample`: linear maps (n, d, d) and shifts (n, d), with a smooth random bend, in half widths."""
    count, dimensions = shifts.shape
    grid = functional.affine_grid(torch.cat([turns, shifts[..., None]], 2), [count, 1, *[side] * dimensions], False)
    return grid + bend * smooth_noise(grid.movedim(-1, 1), 5, dimensions).movedim(1, -1)


def degraded(images: torch.Tensor) -> torch.Tensor:
    """Magnitudes (n, 1, ...) with random blur, shading, noise and gamma, and with a side that may lie out of view."""
    blurred = images
    for axis in range(2, images.dim()):
        blurred = 0.4 * blurred + 0.3 * (blurred.roll(1, axis) + blurred.roll(-1, axis))
    images = (images + uniform(-0.35, 1.15, images) * (blurred - images)) * torch.exp(
        uniform(0, 0.4, images) * smooth_noise(images, 3)
    )
    level = images.abs().mean(tuple(range(1, images.dim())), keepdim=True)
    noise = torch.randn_like(images) + uniform(0, 1.2, images) * smooth_noise(images, images.shape[-1] // 2)
    images = (images + level * uniform(0.05, 0.42, images) ** 2 * noise).abs() / (level + 1e-9)
    images = images.minimum(uniform(2.2, 14, images)) ** torch.exp(uniform(-0.3, 0.3, images))
    axis = int(torch.randint(2, images.dim(), ()))
    along = torch.linspace(-1, 1, images.shape[axis]).view(-1, *[1] * (images.dim() - 1 - axis))
    return images * (along * uniform(-1, 1, images).sign() < uniform(0.6, 2.6, images))
