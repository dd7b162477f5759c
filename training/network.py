"""A small U-Net for slices or volumes. Ronneberger et al., MICCAI 2015:234."""

import itertools

import torch
from torch import nn
from torch.nn import functional

_POOL, _SMOOTHED_CELLS = 4, 9  # the local mean spans about 65 mm of a slice, and 130 mm of a volume


class Network(nn.Module):
    """Magnitudes (n, 1, ...) on any scale give logits (n, class, ...). Sides are multiples of 16.

    Most of the work is done at half the resolution, and skips are added and not stacked, to suit a CPU.
    """

    def __init__(self, dimensions: int, widths: tuple[int, ...], classes: int, fine_width: int = 0) -> None:
        super().__init__()
        convolution, norm = (nn.Conv2d, nn.BatchNorm2d) if dimensions == 2 else (nn.Conv3d, nn.BatchNorm3d)
        transposed = nn.ConvTranspose2d if dimensions == 2 else nn.ConvTranspose3d

        def block(before: int, after: int, stride: int = 1) -> nn.Sequential:
            return nn.Sequential(convolution(before, after, 3, stride, 1, bias=False), norm(after), nn.ReLU(True))

        self.pool = functional.avg_pool2d if dimensions == 2 else functional.avg_pool3d
        self.mode = "bilinear" if dimensions == 2 else "trilinear"
        self.fine = block(1, fine_width) if fine_width else None
        pairs = list(itertools.pairwise((fine_width or 1, *widths)))
        self.down = nn.ModuleList(nn.Sequential(block(a, b, 2), block(b, b)) for a, b in pairs)
        self.widen = nn.ModuleList(transposed(b, a, 2, 2) for a, b in pairs[:0:-1])
        self.up = nn.ModuleList(block(a, a) for a, _ in pairs[:0:-1])
        self.last = transposed(widths[0], fine_width or classes, 2, 2)
        self.head = nn.Sequential(nn.ReLU(True), convolution(fine_width, classes, 3, 1, 1)) if fine_width else None

    def levelled(self, images: torch.Tensor) -> torch.Tensor:
        """Without scale and coil shading, and with bright fat compressed."""
        coarse = self.pool(images, _POOL)
        local = self.pool(coarse, _SMOOTHED_CELLS, 1, _SMOOTHED_CELLS // 2, count_include_pad=False)
        local = local + 0.15 * coarse.mean(tuple(range(2, images.dim())), keepdim=True) + 1e-12
        return 2 * torch.log(0.3 + images / functional.interpolate(local, scale_factor=_POOL, mode=self.mode))

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        fine = self.levelled(images)
        features = fine = self.fine(fine) if self.fine else fine
        skips = [features := step(features) for step in self.down]
        for widen, up, skip in zip(self.widen, self.up, skips[-2::-1], strict=True):
            features = up(widen(features) + skip)
        logits: torch.Tensor = self.head(self.last(features) + fine) if self.head else self.last(features)
        return logits
