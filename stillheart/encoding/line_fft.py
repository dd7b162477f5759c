"""The Fourier transform of lines that lie on the image's own grid."""

from typing import Any

import numpy as np

from stillheart.compute import over_range
from stillheart.encoding.fourier import middle, resize, to_kspace
from stillheart.encoding.trajectory import CartesianLines, Trajectory
from stillheart.kernels.cell_fft import rows_to_profiles
from stillheart.kernels.strips import CoilStrips

_PIECE_VALUES = 400_000


class LineFft:
    """As `Nufft` with maps, but exact. The encoded field of view along x is rounded to whole voxels."""

    def __init__(self, lines: CartesianLines, shape: tuple[int, ...]) -> None:
        sides, self._shape, self._length = np.array(shape[:2]), shape, round(lines.grid_fov_voxels[2])
        steps = lines.steps - np.array(lines.grid_shape[:2]) // 2 + sides // 2
        places = np.arange(lines.samples) + lines.first_sample - lines.grid_shape[2] // 2 + self._length // 2
        has_line, has_sample = ((steps >= 0) & (steps < sides)).all(1), (places >= 0) & (places < self._length)
        self.is_held, self.is_whole = np.outer(has_line, has_sample), has_sample.sum() == self._length >= shape[2]
        self._lines, self._steps = np.flatnonzero(has_line), steps[has_line]
        self._samples, self._places = (slice(a[0], a[-1] + 1) for a in (np.flatnonzero(has_sample), places[has_sample]))

    @classmethod
    def if_on_grid(cls, lines: Trajectory, shape: tuple[int, ...]) -> "LineFft | None":
        if isinstance(lines, CartesianLines) and np.allclose(lines.grid_fov_voxels[:2], shape[:2], 0, 1e-3):
            return cls(lines, shape)
        return None

    @staticmethod
    def laid_out(maps: Any) -> CoilStrips:
        return maps if isinstance(maps, CoilStrips) else CoilStrips(maps)

    def forward(self, image: np.ndarray, maps: Any, factors: np.ndarray, add_to: np.ndarray | None) -> np.ndarray:
        data = np.zeros((*factors.shape, maps.shape[3]), np.complex64) if add_to is None else add_to
        profiles = to_kspace(image[..., None] * np.asarray(maps), (0, 1))[tuple(self._steps.T)]
        kspace = to_kspace(resize(profiles, (len(profiles), self._length)), (1,))
        data[self._lines, self._samples] += kspace[:, self._places] * factors[self._lines, self._samples, None]
        return data

    def adjoint(self, data: np.ndarray, maps: Any, factors: np.ndarray) -> np.ndarray:
        return maps.combined(self._steps, np.zeros(0), None, self.profiles(data, factors * np.float32(self._length)))

    def normal(
        self, image: np.ndarray, maps: Any, weights: np.ndarray, added: tuple[np.ndarray, np.ndarray] | None = None
    ) -> np.ndarray:
        """For whole lines with `weights` (readout,). The `adjoint` of `added` data and factors takes the same pass."""
        used = weights[self._lines] > 0
        profiles = self.profiles(added[0], added[1] * np.float32(self._length))[used] if added else None
        return maps.combined(self._steps[used], weights[self._lines][used] * self._length, image, profiles)

    def profiles(self, data: np.ndarray, factors: np.ndarray, order: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(held line, x, coil): the inverse FFT along x of `factors` x `data`, without readout oversampling."""
        profiles, length = np.empty((len(self._lines), self._shape[2], data.shape[2]), np.complex64), self._length
        # The samples keep their places, and phases before and after stand for the shifts of both origins.
        places, width = np.arange(length) - length // 2, min(length, self._shape[2])
        before = np.exp(-2j * np.pi * places[self._places] * (width // 2) / length).astype(np.complex64)
        after = (np.exp(-2j * np.pi * (length // 2) * np.arange(width) / length) / length).astype(np.complex64)

        rank, (inside,) = np.argsort(np.arange(len(profiles))[order]), middle(profiles.shape[1:2], [width])
        step = 1 + _PIECE_VALUES // (length * data.shape[2])
        profiles[:, : inside.start] = profiles[:, inside.stop :] = 0

        def transform(start: int, stop: int) -> None:  # as they were acquired, since `data` may be read on demand
            for first in range(start, stop, step):
                lines = self._lines[piece := slice(first, min(first + step, stop))]
                rows, ramps = data[lines, self._samples], (factors[lines, self._samples] * before).astype("c8")
                profiles[rank[piece], inside] = rows_to_profiles(rows, ramps, self._places.start, length, after)

        over_range(transform, len(profiles), least=step // 2 + 1)
        return profiles
