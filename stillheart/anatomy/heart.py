"""Finding the heart in the field of view."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.coil_maps import adaptive_maps
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples

_RESOLUTION_MM = 7.0
_PHASE_BINS = 6
_TURNS = 8  # two halves take turns through the scan, so that both see the same drift and breaths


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
    coarse = CoarseGridding(samples, _RESOLUTION_MM)
    coil_images = coarse.images()
    maps = adaptive_maps(coil_images)
    place, mean = coordinates_mm(coarse.shape, coarse.voxel_mm), np.abs(still := np.vecdot(maps, coil_images))
    bins = [np.flatnonzero((phase * _PHASE_BINS).astype(int) == b) for b in range(_PHASE_BINS) if phase is not None]
    central = np.exp(-((2 * place / samples.fov_mm) ** 2).sum(-1))  # a scan is planned about the heart
    if len(bins := [own for own in bins if len(own) >= _TURNS]) < 2:
        evidence, level = ndimage.gaussian_filter(mean, 7 / coarse.voxel_mm[::-1]) * central, 0.45
    else:
        halves = [own[np.arange(len(own)) * _TURNS // len(own) % 2 == half] for half in (0, 1) for own in bins]
        # Only what the mean image leaves is gridded by phase, or bright fat would flicker with each phase's gaps.
        sharp = CoarseGridding(samples, _RESOLUTION_MM, window=0)
        rest = CoarseGridding(sharp.without(sharp.images()), _RESOLUTION_MM)
        frames = in_parallel(lambda own: np.abs(still + rest.images(own, maps=maps)), halves)
        cines = np.reshape(frames, (2, -1, *mean.shape))
        evidence, level = ndimage.gaussian_filter(cines.mean(0).std(0), 7 / coarse.voxel_mm[::-1]), 0.35
        pulsating = _largest(_pulsation(cines, mean, coarse.voxel_mm) * central, 0.2)
        evidence = np.maximum(evidence * pulsating, evidence.min())
    points = place[_largest(evidence, level)]
    low, high = points.min(0), points.max(0)
    return Region((low + high) / 2, ((high - low) / 2 + 6).clip(20, 80))


def _largest(evidence: np.ndarray, level: float) -> np.ndarray:
    """The largest cluster of voxels that reach a `level`, from 0 at the least evidence to 1 at the most."""
    found = evidence >= evidence.min() + level * np.ptp(evidence)
    labels, _ = ndimage.label(ndimage.binary_dilation(found))
    return np.asarray(found & (labels == np.bincount(labels[found]).argmax()))


def _pulsation(frames: np.ndarray, mean: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    """(z, y, x) from two independent cines (2, phase, z, y, x): sqrt(c) (c / v) / b.

    c is their local covariance along the beat, v their variance and b the brightness. Streaks from fat under the coils
    can vary more than the heart does, but not alike in both.
    """

    def pooled(values: np.ndarray, width_mm: float) -> np.ndarray:
        return np.asarray(ndimage.gaussian_filter(values, width_mm / voxel_mm[::-1]))

    changes, brightness = (frames - frames.mean(1, keepdims=True)) / (mean.max() or 1), pooled(mean, 10)
    covariance, variance = (changes[0] * changes[1]).mean(0), np.square(changes).mean((0, 1))
    coherence = pooled(covariance, 7).clip(0) / pooled(variance, 7).clip(1e-20)
    size = pooled(np.sqrt(pooled(covariance, 5).clip(0)), 5)
    tissue = np.average(brightness, weights=brightness + 1e-20)  # or air would count for most
    return np.asarray(size * coherence / (brightness + tissue).clip(1e-20))
