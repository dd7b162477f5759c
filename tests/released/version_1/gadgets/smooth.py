from dataclasses import replace

from pydantic import Field
from scipy import ndimage

from stillheart.chain import Gadget, Volume


class Smooth(Gadget):
    """Blur each volume."""

    consumes = produces = (Volume,)

    width_mm: float = Field(2, gt=0)
    """The Gaussian's standard deviation."""

    def handle(self, volume, context):
        sigma = self.width_mm / volume.geometry.voxel_mm[::-1]
        context.record(sigma_voxels=sigma)
        yield replace(volume, pixels=ndimage.gaussian_filter(volume.pixels, sigma))
