"""The body beyond the field of view. A solver that has no place for it turns it into streaks across the heart."""

from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.fourier import middle
from stillheart.encoding.prediction import add_prediction
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Spokes
from stillheart.solvers.problem import MAP_MATRIX, non_cartesian_maps, still_image

MATRIX = 60  # across the field of view, at most
WIDENING = 1.6
_LEAST_SHARE = 0.05  # of the image's energy


@dataclass
class Surroundings:
    image: np.ndarray
    """(z, y, x) at end-expiration, over `WIDENING` fields of view, and 0 within the middle one."""
    maps: np.ndarray
    """(z, y, x, coil)."""
    voxel_mm: np.ndarray
    """Along x, y, z."""

    @classmethod
    def of(cls, samples: Samples, iterations: int = 4) -> "Surroundings | None":
        """A coarse, wide reconstruction with the samples' motion. None where nothing lies outside.

        Only spokes in 3D can tell: they are oversampled along every direction.
        """
        if not isinstance(samples.trajectory, Spokes) or not samples.trajectory.is_3d:
            return None
        glimpse, inside = _widened(replace(samples, displacement=None), MAP_MATRIX / WIDENING)
        power = np.square(np.abs(still_image(glimpse, non_cartesian_maps(glimpse, "adaptive"), 0)))
        if power[inside].sum() >= (1 - _LEAST_SHARE) * power.sum():
            return None
        wide, inside = _widened(samples, MATRIX)
        image = still_image(wide, maps := non_cartesian_maps(wide, "adaptive"), iterations)
        image[inside] = 0
        return cls(image, maps, wide.voxel_mm)

    def remove_from(self, samples: Samples) -> None:
        """In place: `samples.data` less what this image gives, with those samples' motion."""
        ratio = self.voxel_mm / samples.voxel_mm
        kept = samples.trajectory.samples_within(0.5 / float(ratio.min()))
        wide = replace(samples, trajectory=samples.trajectory.cropped(kept).coarsened(ratio)[0], voxel_mm=self.voxel_mm)
        samples.data[:, kept] = add_prediction(
            wide, self.maps, -self.image, np.ascontiguousarray(samples.data[:, kept])
        )


def _widened(samples: Samples, matrix: float) -> tuple[Samples, tuple[slice, ...]]:
    """With voxels of a `matrix`th of the field of view; and where that field of view lies in the wider one."""
    coarse, _ = samples.coarsened(float(samples.fov_mm.max()) / matrix)
    shape = tuple(2 * round(WIDENING * n / 2) for n in coarse.shape)
    return replace(coarse, shape=shape), middle(shape, coarse.shape)
