"""Thick, bright pools of blood in an image whose brightness varies from place to place."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max

EDGE_LEVEL = 0.68  # half-way between blood and muscle
_MATRIX = 96
_LAYER_MM, _REACH_MM = 7, 22  # a layer of fat is thinner than the first; a wall lies within the second of its blood
_USUAL_FOV_MM = 220


@dataclass
class Field:
    """Values that can be read anywhere. Places are mm along z, y, x from voxel 0; beyond the array they are 0."""

    values: np.ndarray
    voxel_mm: np.ndarray

    def at(self, places_mm: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(self.values, np.moveaxis(places_mm / self.voxel_mm, -1, 0), order=1)

    def holds(self, places_mm: np.ndarray) -> np.ndarray:
        return ((places_mm >= 0) & (places_mm <= (np.array(self.values.shape) - 1) * self.voxel_mm)).all(-1)


class Pools:
    def __init__(self, image: np.ndarray, voxel_mm: np.ndarray) -> None:
        """image: magnitudes (z, y, x); voxel_mm: along z, y, x."""
        fov_mm = image.shape * voxel_mm
        self.step_mm = step_mm = float(np.clip(np.median(fov_mm) / _MATRIX, voxel_mm.min() / 1.5, 2.3))
        zoom, scale = step_mm / voxel_mm, min(np.median(fov_mm) / _USUAL_FOV_MM, 1)  # a child has a smaller image
        smooth = ndimage.gaussian_filter(image.astype(np.float32), 0.4 * np.sqrt((zoom**2 - 1).clip(0)))
        shape = tuple(((np.array(image.shape) - 1) / zoom).astype(int) + 1)
        even = ndimage.affine_transform(smooth, zoom, output_shape=shape, mode="nearest")
        layer, reach = (2 * round(mm * scale / step_mm / 2) + 1 for mm in (_LAYER_MM, _REACH_MM))
        thick = ndimage.grey_opening(ndimage.gaussian_filter(even, 0.7), layer)
        level = ndimage.gaussian_filter(ndimage.maximum_filter(thick, reach), reach / 5)
        level = np.maximum(level, 0.25 * np.percentile(thick, 99) + 1e-30)
        steps_mm = np.full(3, step_mm)
        self.image, self.thick = Field(even, steps_mm), Field(thick, steps_mm)
        self.flat = Field(even / level, steps_mm)
        """About 1 in blood."""
        bright = np.pad(ndimage.gaussian_filter(self.flat.values, 0.6) > EDGE_LEVEL, 1)
        self.depth = Field(ndimage.distance_transform_edt(bright)[1:-1, 1:-1, 1:-1] * step_mm, steps_mm)
        """From the nearest dark voxel, in mm."""

    def centres_mm(self, count: int, beating: Field | None = None) -> np.ndarray:
        """(pool, 3): the middles of the thickest pools, favouring those with much `beating` around them."""
        depth = ndimage.gaussian_filter(self.depth.values, 1)
        peaks = peak_local_max(depth, min_distance=3, threshold_abs=2 * self.step_mm, exclude_border=False)
        worth = np.minimum(depth[tuple(peaks.T)], 18)  # nothing thicker is likelier for it
        places_mm = peaks * self.step_mm
        worth *= np.sqrt(self.thick.at(places_mm)) * (1 if beating is None else beating.at(places_mm))
        return places_mm[np.argsort(-worth, kind="stable")[:count]]
