"""Movement of the whole patient during a scan."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples

BLOCK_S = 8.0  # about two breaths
MATRIX = 28
TOLERANCE_MM = 3
_LINEAR_VOXELS = 0.08  # so small a step is right to a tenth of itself


@dataclass
class Positions:
    """The body's shift in each few seconds of a scan."""

    starts_s: np.ndarray
    """(block + 1,)."""
    shifts_mm: np.ndarray
    """(block, 3) from the usual position, along image x, y, z."""
    images: np.ndarray | None = None
    """(block, z, y, x), if there were enough to be registered."""

    def longest_still_s(self, tolerance_mm: float) -> tuple[float, float]:
        """The longest run of blocks that lie within `tolerance_mm` of each other."""
        first, stop = _longest_run(self.shifts_mm, tolerance_mm)
        return float(self.starts_s[first]), float(self.starts_s[stop])

    def still_runs(self, tolerance_mm: float) -> list[tuple[int, int]]:
        """All such runs of two blocks or more, as ranges of blocks in order. Longer ones are taken first."""

        def within(start: int, stop: int) -> list[tuple[int, int]]:
            first, last = np.add(_longest_run(self.shifts_mm[start:stop], tolerance_mm), start).tolist()
            return [*within(start, first), (first, last), *within(last, stop)] if last - first > 1 else []

        return within(0, len(self.shifts_mm))


def _longest_run(shifts_mm: np.ndarray, tolerance_mm: float) -> tuple[int, int]:
    near = np.linalg.norm(shifts_mm[:, None] - shifts_mm, axis=-1) <= tolerance_mm
    best, first = (0, 1), 0
    for last in range(len(near)):
        while not near[last, first:last].all():
            first += 1
        best = max(best, (first, last + 1), key=lambda run: run[1] - run[0])
    return best


def body_positions(samples: Samples, times_s: np.ndarray, before: Positions | None = None) -> Positions:
    """Register a coarse image of every few seconds to the most typical one, by weighted least squares on a translation.

    Voxels count by how little they change from block to block, so the chest wall decides and not the heart or liver.
    With the images from `before`, the samples need start only with its last block.
    """
    count = max(int(np.ptp(times_s) / BLOCK_S), 1)
    starts_s = np.linspace(times_s[0], times_s[-1] + 1e-3, count + 1)
    members = [np.flatnonzero(np.searchsorted(starts_s, times_s, "right") - 1 == block) for block in range(count)]
    if (count < 3 and before is None) or min(map(len, members)) < 100:
        return Positions(starts_s, np.zeros((count, 3)))
    coarse = CoarseGridding(samples, float(samples.fov_mm.max()) / MATRIX)
    images = np.array(in_parallel(lambda chosen: root_sum_of_squares(coarse.images(chosen)), members))
    images /= images.mean((1, 2, 3), keepdims=True)
    if before and before.images is not None:
        starts_s, images = np.r_[before.starts_s[:-2], starts_s], np.r_[before.images[:-1], images]
    restless = ndimage.gaussian_filter(np.median(np.abs(np.diff(images, axis=0)), axis=0), 1)
    weights = (1 / (restless**2 + np.median(restless) ** 2 + 1e-12)).ravel()
    reference = images[np.abs(images - np.median(images, axis=0)).sum((1, 2, 3)).argmin()]
    design = np.stack([*np.gradient(reference), reference]).reshape(4, -1).T * weights[:, None]
    solver = np.linalg.pinv(design)

    def register(image: np.ndarray) -> np.ndarray:
        shift = np.zeros(3)
        for _ in range(4):
            moved = ndimage.shift(image, -shift, order=3, mode="nearest") if shift.any() else image
            shift -= (step := (solver @ (weights * (moved - reference).ravel()))[:3])
            if np.abs(step).max() < _LINEAR_VOXELS:
                break
        return shift[::-1] * coarse.voxel_mm

    return Positions(starts_s, np.array(in_parallel(register, images)), images)
