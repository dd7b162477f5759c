"""Only the heart beats. So its phases are modelled as changes to one still image, within a box around it."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.data_term import DataTerm
from stillheart.encoding.fourier import resize, to_image, to_kspace
from stillheart.encoding.samples import Samples
from stillheart.encoding.signal_model import SignalModel
from stillheart.encoding.terms import Grid
from stillheart.kernels.axis_matrix import regrid
from stillheart.kernels.cell_fft import fast_size

_FADE = 0.08  # of a side


@dataclass
class HeartBox:
    box: tuple[slice, ...]
    grid: Grid
    """Its voxels, which may be coarser than the image's."""
    maps: np.ndarray
    """(*grid.shape, coil)."""

    @classmethod
    def around(cls, centre_mm: np.ndarray, size_mm: np.ndarray, image: Grid, maps: np.ndarray) -> "HeartBox":
        """Places and sizes are along x, y, z. The box is moved as far as it takes to lie within the image."""
        halves = np.ceil(size_mm / image.voxel_mm / 2).astype(int)[::-1]
        sides = np.minimum([2 * fast_size(int(half)) for half in halves], image.shape)
        starts = np.rint(centre_mm / image.voxel_mm).astype(int)[::-1] + np.array(image.shape) // 2 - sides // 2
        starts = starts.clip(0, image.shape - sides)
        box = tuple(map(slice, starts.tolist(), (starts + sides).tolist()))
        return cls(box, image.within(box), np.ascontiguousarray(maps[box]))

    def coarsened(self, voxel_mm: float) -> "HeartBox":
        halves = np.ceil(self.grid.fov_mm[::-1] / voxel_mm / 2).astype(int)
        shape = tuple(np.minimum([2 * fast_size(int(half)) for half in halves], self.grid.shape).tolist())
        return replace(self, grid=self.grid.resized(shape), maps=regrid(self.maps, shape))

    def of(self, image: np.ndarray) -> np.ndarray:
        """The whole image's part, on this grid."""
        return resampled(image[self.box], self.grid.shape)

    def model(self, samples: Samples) -> SignalModel:
        """The breath is taken as the heart's translation, which suits changes within the heart."""
        rigid = replace(samples, displacement=samples.displacement and samples.displacement.translation)
        return rigid.model().on(self.grid, self.maps)

    def data_term(self, samples: Samples) -> DataTerm:
        own = samples.cropped(float(self.grid.voxel_mm.min()))
        return DataTerm(self.model(own), own.data, own.weights)


def resampled(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Over the same box, with the same k-space where both have it. Values go with a voxel's volume."""
    if image.shape == shape:
        return np.ascontiguousarray(image)
    return np.ascontiguousarray(to_image(resize(to_kspace(image, (0, 1, 2)), shape), (0, 1, 2)))


def faded(shape: tuple[int, ...]) -> np.ndarray:
    """(z, y, x): 1, but for a smooth fall to 0 at the edges."""
    ramps = ((np.minimum(np.arange(n), np.arange(n)[::-1]) / (_FADE * n)).clip(0, 1) for n in shape)
    return functools.reduce(np.multiply.outer, (np.sin(np.pi / 2 * ramp, dtype=np.float32) ** 2 for ramp in ramps))
