"""Only the heart beats. So its phases are solved as changes to one still image, within a box around it."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.fourier import filtered, relative_radius, resize, to_image, to_kspace
from stillheart.encoding.terms import Grid
from stillheart.kernels.axis_matrix import regrid
from stillheart.kernels.cell_fft import fast_size

_FADE = 0.08  # of a side
_WORTH_COARSENING = 0.92  # of a side
_HANDOVER = (0.75, 1.0)  # of a coarser grid's largest k: from here to there, the finer image takes over


@dataclass
class HeartBox:
    """A part of an image, with voxels that may be coarser than the image's."""

    box: tuple[slice, ...]
    grid: Grid

    @classmethod
    def around(cls, centre_mm: np.ndarray, size_mm: np.ndarray, image: Grid) -> "HeartBox":
        """Places and sizes are along x, y, z. The box is moved as far as it takes to lie within the image."""
        halves = np.rint(size_mm / image.voxel_mm / 2).astype(int)[::-1]
        sides = np.minimum([2 * fast_size(int(half)) for half in halves], image.shape)
        starts = np.rint(centre_mm / image.voxel_mm).astype(int)[::-1] + np.array(image.shape) // 2 - sides // 2
        starts = starts.clip(0, image.shape - sides)
        box = tuple(map(slice, starts.tolist(), (starts + sides).tolist()))
        return cls(box, image.within(box))

    def with_at_most(self, voxels: int) -> "HeartBox":
        """Return the same box with about so many voxels or fewer, or itself if it has hardly more."""
        if (share := (voxels / np.prod(self.grid.shape)) ** (1 / 3)) > _WORTH_COARSENING:
            return self
        halves = (range(1, max(round(share * n / 2), 1) + 1) for n in self.grid.shape)
        shape = tuple(2 * max(half for half in sizes if fast_size(half) == half) for sizes in halves)
        return replace(self, grid=self.grid.resized(shape))

    def maps_of(self, maps: np.ndarray) -> np.ndarray:
        """Return the whole image's coil maps (z, y, x, coil) on this grid."""
        return np.ascontiguousarray(regrid(maps[self.box], self.grid.shape))

    def of(self, image: np.ndarray) -> np.ndarray:
        """Return the whole image's part, on this grid."""
        return resampled(image[self.box], self.grid.shape)

    def refined(self, change: np.ndarray) -> np.ndarray:
        """Return a change on this grid in the image's own voxels. The corners of a coarser k-space saw no readouts."""
        shape = tuple(span.stop - span.start for span in self.box)
        if shape == change.shape:
            return change
        return resampled(filtered(change, _handover(change.shape, shape)), shape)


@functools.lru_cache(2)
def _handover(coarse: tuple[int, ...], fine: tuple[int, ...]) -> np.ndarray:
    radius = relative_radius(coarse, np.where(np.less(coarse, fine), 0.5, np.inf))
    return np.interp(radius, _HANDOVER, [1, 0]).astype(np.float32)


def resampled(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return it over the same box, with the same k-space where both have it. Values go with a voxel's volume.

    At these sizes a matrix for each axis is several times quicker than the FFTs.
    """
    image = np.ascontiguousarray(image, np.complex64)
    for axis in (2, 1, 0) if image.size < np.prod(shape) else (0, 1, 2):  # x is dearest, so it gets the small image
        if (old := image.shape[axis]) != shape[axis]:
            matrix, sides = _sinc_matrix(old, shape[axis]), (*image.shape[:axis], shape[axis], *image.shape[axis + 1 :])
            if axis == 2:
                image = (image.reshape(-1, old) @ matrix.T).reshape(sides)
            else:
                floats = image.view(np.float32).reshape(*sides[:axis], old, -1)
                image = (matrix @ floats).view(np.complex64).reshape(sides)
    return image


@functools.cache
def _sinc_matrix(old: int, new: int) -> np.ndarray:
    """(new, old). Its being real shares the highest frequency between both signs."""
    return to_image(resize(to_kspace(np.eye(old), (0,)), (new,)), (0,)).real.astype(np.float32)


def faded(shape: tuple[int, ...]) -> np.ndarray:
    """Return a window (z, y, x) that is 1, but for a smooth fall to 0 at the edges."""
    ramps = ((np.minimum(np.arange(n), np.arange(n)[::-1]) / (_FADE * n)).clip(0, 1) for n in shape)
    return functools.reduce(np.multiply.outer, (np.sin(np.pi / 2 * ramp, dtype=np.float32) ** 2 for ramp in ramps))
