"""How far the heart really moves with a signal, from coarse images of its low and its high values."""

from dataclasses import dataclass

import numpy as np

from stillheart.anatomy.heart import Region
from stillheart.compute import in_parallel
from stillheart.encoding.coil_maps import adaptive_maps
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples, some_of
from stillheart.motion.registration import translation_mm

MATRIX = 36
_MOST_READOUTS = 4000  # twice Nyquist's count for that matrix
_LEAST_READOUTS = 150
_DEPTH_STEP = 0.1  # of a breath


@dataclass
class Travel:
    """What coarse images show of the heart's place and of its travel with the breath."""

    heart: Region
    amplitude_mm: np.ndarray
    """(3,) along image x, y, z, for one unit of the breathing signal."""
    glare: float
    """The brightest hundredth of the field of view, over the brightest tenth of the heart."""


class HeartWatch:
    """Compares where the heart is in two groups of readouts."""

    def __init__(self, samples: Samples, heart: Region) -> None:
        self._coarse = CoarseGridding(samples, float(samples.fov_mm.max()) / MATRIX, window=0.7)
        coil_images = self._coarse.images(some_of(len(samples.data), _MOST_READOUTS))
        self._maps, self._heart = adaptive_maps(coil_images, iterations=2), heart
        self._mean = np.abs(np.vecdot(self._maps, coil_images))
        self._region = heart.weights(self._coarse.shape, self._coarse.voxel_mm)

    def travel(self, breathing: np.ndarray) -> Travel:
        """`breathing` is (readout,)."""
        low, high = np.percentile(breathing, [25, 75])
        amplitude_mm = self._per_unit_mm(breathing, np.flatnonzero(breathing <= low), np.flatnonzero(breathing >= high))
        blood = np.percentile(self._mean[self._region >= 0.99 * self._region.max()], 90)
        return Travel(self._heart, amplitude_mm, float(np.percentile(self._mean, 99) / (blood or 1)))

    def brightening(self, signal: np.ndarray) -> float:
        """By what share the heart is brighter at the high values of `signal` (readout,) than at its low ones."""
        low, high = np.percentile(signal, [25, 75])
        first, second = self._images(np.flatnonzero(signal <= low), np.flatnonzero(signal >= high))
        return float(np.vdot(self._region, second) / (np.vdot(self._region, first) or 1) - 1)

    def beside_the_breath_mm(
        self, signal: np.ndarray, breathing: np.ndarray, amplitude_mm: np.ndarray, half: np.ndarray
    ) -> np.ndarray:
        """(2, 3): the shift for a unit of `signal` at equal depths of breath, from each `half` of the readouts alone.

        `signal`, `breathing` and the boolean `half` are (readout,).
        """
        depth, shifts_mm = np.rint(breathing / _DEPTH_STEP), np.outer(breathing, amplitude_mm)
        low, high = np.percentile(signal, [35, 65])
        groups = (_matched(depth, mask & (signal <= low), mask & (signal >= high)) for mask in (half, ~half))
        return np.array([self._per_unit_mm(signal, *pair, shifts_mm) for pair in groups])

    def _per_unit_mm(
        self, signal: np.ndarray, low: np.ndarray, high: np.ndarray, shifts_mm: np.ndarray | None = None
    ) -> np.ndarray:
        if min(len(low), len(high)) < _LEAST_READOUTS or signal[high].mean() <= signal[low].mean():
            return np.zeros(3)
        first, second = self._images(low, high, shifts_mm)
        moved_mm = translation_mm(first, second, self._region, self._coarse.voxel_mm)
        return moved_mm / (signal[high].mean() - signal[low].mean())

    def _images(self, low: np.ndarray, high: np.ndarray, shifts_mm: np.ndarray | None = None) -> list[np.ndarray]:
        def image(readouts: np.ndarray) -> np.ndarray:
            some = readouts[some_of(len(readouts), _MOST_READOUTS)]
            undone_mm = None if shifts_mm is None else shifts_mm[some]
            return np.abs(self._coarse.images(some, shifts_mm=undone_mm, maps=self._maps))

        return in_parallel(image, (low, high))


def _matched(depth: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Readouts of two masks, equally many at each `depth`."""
    kept: tuple[list[int], list[int]] = ([], [])
    for level in np.intersect1d(depth[first], depth[second]):
        members = [np.flatnonzero(mask & (depth == level)) for mask in (first, second)]
        for readouts, chosen in zip(kept, members, strict=True):
            readouts.extend(chosen[some_of(len(chosen), min(map(len, members)))])
    return np.sort(np.array(kept[0], int)), np.sort(np.array(kept[1], int))
