"""Finding the heart in the field of view."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.coil_maps import adaptive_maps
from stillheart.encoding.gridding import Coarse
from stillheart.encoding.samples import Samples

_RESOLUTION_MM = 7.0
_PHASE_BINS = 6


@dataclass
class Region:
    """An ellipsoid on the image's axes x, y, z, measured from the image's centre."""

    centre_mm: np.ndarray
    radii_mm: np.ndarray

    def weights(
        self, shape: tuple[int, ...], voxel_mm: np.ndarray, grid_centre_mm: np.ndarray | float = 0
    ) -> np.ndarray:
        """(z, y, x): 1 inside, falling smoothly to 0 at 1.25 radii."""
        offsets = (coordinates_mm(shape, voxel_mm) + grid_centre_mm - self.centre_mm) / self.radii_mm
        return (np.cos(2 * np.pi * (np.linalg.norm(offsets, axis=-1) - 1).clip(0, 0.25)) ** 2).astype(np.float32)


def coordinates_mm(shape: tuple[int, ...], voxel_mm: np.ndarray) -> np.ndarray:
    """(z, y, x, 3): each voxel's x, y, z from the centre."""
    return (np.moveaxis(np.indices(shape, np.float32)[::-1], 0, -1) - np.array(shape[::-1]) // 2) * voxel_mm


def locate_heart(samples: Samples, phase: np.ndarray | None = None) -> Region:
    """Where the image pulsates with `phase` (readout,); without it, the largest bright body near the middle."""
    coarse = Coarse(samples, _RESOLUTION_MM)
    coil_images = coarse.images()
    maps = adaptive_maps(coil_images)
    place = coordinates_mm(coarse.shape, coarse.voxel_mm)
    if phase is None:
        central = np.exp(-((2 * place / samples.fov_mm) ** 2).sum(-1))
        evidence = ndimage.gaussian_filter(np.abs(np.vecdot(maps, coil_images)), 7 / coarse.voxel_mm[::-1]) * central
        level = 0.45
    else:
        bins = (phase * _PHASE_BINS).astype(int)
        frames = in_parallel(lambda b: np.abs(coarse.images(np.flatnonzero(bins == b), maps=maps)), np.unique(bins))
        evidence, level = ndimage.gaussian_filter(np.std(frames, axis=0), 7 / coarse.voxel_mm[::-1]), 0.35
    found = evidence >= evidence.min() + level * np.ptp(evidence)
    labels, _ = ndimage.label(ndimage.binary_dilation(found))
    points = place[found & (labels == np.bincount(labels[found]).argmax())]
    low, high = points.min(0), points.max(0)
    return Region((low + high) / 2, ((high - low) / 2 + 6).clip(20, 80))
