"""The body beyond the field of view. A solver that has no place for it turns it into streaks across the heart."""

from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.fourier import middle
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid
from stillheart.encoding.trajectory import Spokes
from stillheart.kernels.axis_matrix import regrid
from stillheart.recon.calibration import MAP_MATRIX, non_cartesian_maps
from stillheart.recon.heart.heart_box import faded
from stillheart.recon.still import still_image

MATRIX = 60  # across the field of view, at most
WIDENING = 1.6
_LEAST_SHARE = 0.05  # of the image's energy


@dataclass
class Surroundings:
    """A coarse image of the body beyond the field of view, whose signal can be taken out of the data."""

    image: np.ndarray
    """(z, y, x) at end-expiration, over `WIDENING` fields of view, and 0 within the middle one."""
    maps: np.ndarray
    """(z, y, x, coil)."""
    voxel_mm: np.ndarray
    """Along x, y, z."""
    rim: np.ndarray | None = None
    """(z, y, x) over the middle field of view: the part of it that fades in towards its edges."""

    @classmethod
    def of(cls, samples: Samples, iterations: int = 4) -> "Surroundings | None":
        """A coarse, wide reconstruction with the samples' motion. None where nothing lies outside.

        Only spokes in 3D can tell: they are oversampled along every direction.
        """
        if not isinstance(samples.trajectory, Spokes) or not samples.trajectory.is_3d:
            return None
        outline, inside = cls._whole(replace(samples, displacement=None), MAP_MATRIX / WIDENING, 0)
        power = np.square(np.abs(outline.image))
        if power[inside].sum() >= (1 - _LEAST_SHARE) * power.sum():
            return None
        found, inside = cls._whole(samples, MATRIX, iterations)
        found.rim = found.image[inside] * (1 - faded(found.image[inside].shape))
        found.image[inside] = 0
        return found

    def with_rim(self) -> "Surroundings":
        """A cut at the edge of the field of view rings in stripes. So the rim goes too, to be put back later."""
        if self.rim is None:
            return self
        image = self.image.copy()
        image[middle(image.shape, self.rim.shape)] = self.rim
        return replace(self, image=image)

    def rim_seen_by(self, maps: np.ndarray) -> np.ndarray | int:
        """The rim in an image that has these `maps` (z, y, x, coil) over the field of view."""
        if self.rim is None:
            return 0
        sides, shape = self.rim.shape, maps.shape[:3]
        combined = np.vecdot(regrid(maps, sides), self.maps[middle(self.image.shape, sides)]) * self.rim
        return regrid(combined, shape) * np.float32(combined.size / np.prod(shape))

    @classmethod
    def _whole(cls, samples: Samples, matrix: float, iterations: int) -> tuple["Surroundings", tuple[slice, ...]]:
        """With voxels of a `matrix`th of the field of view; and where that field of view lies in the wider one."""
        coarse, _ = samples.coarsened(float(samples.fov_mm.max()) / matrix)
        shape = tuple(2 * round(WIDENING * n / 2) for n in coarse.shape)
        maps = non_cartesian_maps(replace(coarse, shape=shape), "adaptive")
        image = still_image(replace(coarse, box=middle(coarse.shape, shape)), maps, iterations)
        return cls(image, maps, coarse.voxel_mm), middle(shape, coarse.shape)

    def remove_from(self, samples: Samples) -> None:
        """In place: `samples.data` less what this image gives, with those samples' motion."""
        kept = samples.trajectory.samples_within(0.5 * float((samples.voxel_mm / self.voxel_mm).max()))
        model = replace(samples, trajectory=samples.trajectory.cropped(kept)).model()
        model.on(Grid(self.image.shape, self.voxel_mm), self.maps).forward(-self.image, samples.data[:, kept])
