"""The left ventricle's blood pool in a bright-blood cine."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage
from skimage.filters import threshold_multiotsu
from skimage.segmentation import watershed

from stillheart.compute import in_parallel

_WORKING_MM = 2.0
_REACH_MM = 66
_NECK = 0.6  # a passage narrower than this share of the cavity's radius is a valve


@dataclass
class Ventricle:
    masks: np.ndarray
    """(phase, z, y, x), bool, on the cine's grid."""
    volumes_ml: np.ndarray
    """(phase,)."""
    seed: np.ndarray
    """z, y, x index."""
    doubt: str | None
    """Why the result should not be believed, if there is a reason."""

    @property
    def ejection_fraction(self) -> float:
        smallest, largest = extremes_of_binned(self.volumes_ml)
        return 1 - smallest / largest


def extremes_of_binned(means: np.ndarray) -> tuple[float, float]:
    """The minimum and maximum of a smooth cyclic curve v, given its `means` (bin,) over equal bins.

    End-systole is brief and seldom falls in the middle of a bin, so the smallest mean is too large. v is the
    derivative of a periodic cubic spline through the running sum, which keeps every bin's mean.
    """
    running = np.r_[0, np.cumsum(means - means.mean())[:-1], 0]
    spline = interpolate.CubicSpline(np.arange(len(running)), running, bc_type="periodic")
    curve = means.mean() + spline(np.linspace(0, len(means), 20 * len(means)), 1)
    return float(curve.min()), float(curve.max())


def segment_ventricle(cine: np.ndarray, voxel_mm: np.ndarray, seed: np.ndarray | None = None) -> Ventricle:
    """cine: magnitudes (phase, z, y, x); voxel_mm and `seed`, a voxel in the cavity, are along z, y, x.

    The pool is what is brighter than half-way between blood and the muscle around it, connected to the seed, and cut
    off at necks. The default seed is the middle of the thickest pool that is bright all through the beat.
    """
    if seed is None:
        seed = _thickest_pulsating_pool(cine, voxel_mm)
    steps = np.arange(-_REACH_MM, _REACH_MM + 1, _WORKING_MM)
    zoom, middle = _WORKING_MM / voxel_mm, (len(steps) // 2,) * 3
    origin = seed - np.array(middle) * zoom
    boxes = np.array(in_parallel(lambda frame: ndimage.affine_transform(frame, zoom, origin, (len(steps),) * 3), cine))
    boxes = _without_shading(boxes, steps, middle)
    rough = _pool(boxes[0], 0.7, middle)
    outside_mm = ndimage.distance_transform_edt(~rough) * _WORKING_MM
    muscle = float(np.median(boxes[0][(outside_mm > 2.5) & (outside_mm < 6.5)])) if rough.any() else 1.0
    pools = np.array(in_parallel(lambda box: _pool(box, (1 + muscle) / 2, middle), boxes))
    volumes_ml = pools.sum((1, 2, 3)) * _WORKING_MM**3 / 1000
    masks = [
        ndimage.affine_transform(pool.astype(np.float32), 1 / zoom, -origin / zoom, cine.shape[1:], order=1) > 0.5
        for pool in pools
    ]
    return Ventricle(np.array(masks), volumes_ml, seed, _doubt(pools, volumes_ml, muscle))


def _thickest_pulsating_pool(cine: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    always, swing = ndimage.gaussian_filter(cine.min(0), 1.5 / voxel_mm), cine.std(0)
    level = threshold_multiotsu(always[always > 0], 3)[-1] if len(np.unique(always[::2, ::2, ::2])) > 16 else np.inf
    depth_mm = ndimage.distance_transform_edt(always > level, voxel_mm)
    score = ndimage.gaussian_filter(depth_mm, 2 / voxel_mm) * ndimage.gaussian_filter(swing, 16 / voxel_mm)
    return np.array(np.unravel_index(score.argmax(), score.shape))


def _without_shading(boxes: np.ndarray, steps: np.ndarray, middle: tuple[int, ...]) -> np.ndarray:
    """Divide by a linear fit to the blood around the seed, so that blood is 1."""
    mean = ndimage.gaussian_filter(boxes.mean(0), 1)
    core = ndimage.binary_erosion(
        _pool(ndimage.gaussian_filter(boxes.min(0), 1), 0.72 * mean[middle], middle), iterations=2
    )
    if core.sum() < 30:
        return boxes / (mean[middle] or 1)
    place = np.stack([np.ones_like(mean), *np.meshgrid(steps, steps, steps, indexing="ij")], -1)
    blood = place @ np.linalg.lstsq(place[core], mean[core], rcond=None)[0]
    return boxes / blood.clip(0.5 * mean[middle], 2 * mean[middle]).astype(np.float32)


def _pool(image: np.ndarray, level: float, seed: tuple[int, ...]) -> np.ndarray:
    labels, _ = ndimage.label(image > level)
    pool = np.zeros(image.shape, bool)
    if labels[seed]:
        box = ndimage.find_objects(labels)[labels[seed] - 1]
        bright = ndimage.binary_fill_holes(labels[box] == labels[seed])
        depth = ndimage.distance_transform_edt(np.pad(bright, 1))[1:-1, 1:-1, 1:-1]
        inner_seed = tuple(at - span.start for at, span in zip(seed, box, strict=True))
        cores, _ = ndimage.label(depth > _NECK * depth[inner_seed])
        pool[box] = watershed(-depth, cores, mask=bright) == cores[inner_seed]
    return pool


def _doubt(pools: np.ndarray, volumes_ml: np.ndarray, muscle: float) -> str | None:
    if volumes_ml.min() < 0.5 or muscle > 0.8:
        return "no blood pool stands out from its surroundings"
    if any(np.take(pools, [0, -1], axis).any() for axis in (1, 2, 3)) or volumes_ml.max() > 600:
        return "the pool has leaked beyond the size of a ventricle"
    if not 0.08 < 1 - volumes_ml.min() / volumes_ml.max() < 0.9:
        return "the pool hardly changes, or all but vanishes"
    if np.abs(volumes_ml - np.roll(volumes_ml, 1)).max() > min(12 / len(pools), 1) * np.ptp(volumes_ml):
        return "the volume jumps from one phase to the next"
    points = np.argwhere(pools[volumes_ml.argmax()])
    if len(points) < 0.8 * 4 / 3 * np.pi * np.sqrt(np.linalg.det(5 * np.cov(points.T))):
        return "the pool is not shaped like a left ventricle"
    return None
