"""Cartesian scans: from lines to a k-space grid, and from its images to the requested matrix."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stillheart.compute import in_pieces
from stillheart.encoding.back_end import LineFft
from stillheart.encoding.fourier import resize, to_image, to_kspace
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.kernels.cell_fft import transform_cells
from stillheart.kernels.lanes import COMPLEXES

_CALIBRATION_LINES = 32


def zero_filled(samples: Samples) -> Samples:
    """With zeros for whatever a Cartesian readout lacks of the image's band, as after an asymmetric echo."""
    lines = samples.trajectory
    assert isinstance(lines, CartesianLines)
    length = round(lines.grid_fov_voxels[2])
    before = max(lines.first_sample - lines.grid_shape[2] // 2 + length // 2, 0)
    after = max(lines.grid_shape[2] // 2 - length // 2 + length - lines.first_sample - lines.samples, 0)
    whole = replace(lines, first_sample=lines.first_sample - before, samples=lines.samples + before + after)
    data = np.pad(samples.data, ((0, 0), (before, after), (0, 0))) if before or after else samples.data
    return replace(samples, data=data, trajectory=whole)


@dataclass
class LineProfiles:
    """The acquired lines after the FFT along x, without readout oversampling. Copies of a line are averaged."""

    profiles: np.ndarray
    """(line, x, coil) on the image's x grid."""
    steps: np.ndarray
    """(line, 2): z and y index."""
    copies: np.ndarray
    """(line,)."""
    grid_shape: tuple[int, ...]
    """Encoded z, encoded y, image x."""
    grid_fov_voxels: tuple[float, ...]
    image_shape: tuple[int, ...]
    x_extent: tuple[int, int] = (0, 0)
    """The first and last index along x that a readout covers, in the k-space of the image's grid."""

    @classmethod
    def of(cls, samples: Samples) -> "LineProfiles":
        """With the heart's translation and any gains undone."""
        lines = samples.trajectory
        assert isinstance(lines, CartesianLines)
        steps, line, copies = np.unique(lines.steps, axis=0, return_inverse=True, return_counts=True)
        shape, factors = (*lines.grid_shape[:2], samples.shape[2]), samples.translation_ramps()
        factors = np.broadcast_to(factors / copies[line.reshape(-1, 1)].astype(np.float32), samples.data.shape[:2])
        profiles = LineFft(lines, shape).profiles(samples.data, factors, np.argsort(line.ravel(), kind="stable"))
        if len(profiles) > len(steps):
            profiles = np.add.reduceat(profiles, np.cumsum(copies) - copies)
        ends = (np.array([0, lines.samples - 1]) + lines.first_sample - lines.grid_shape[2] // 2) * shape[2]
        first, last = (np.trunc(ends / lines.grid_fov_voxels[2]).astype(int) + shape[2] // 2).clip(0, shape[2] - 1)
        return cls(profiles, steps, copies, shape, lines.grid_fov_voxels, samples.shape, (int(first), int(last)))

    @classmethod
    def for_image(cls, samples: Samples) -> "LineProfiles":
        """Rejected beats and a reference scan are left out. They still serve the maps."""
        used = None if (weights := samples.image_weights) is None or weights.all() else np.flatnonzero(weights)
        return cls.of(samples if used is None else samples.subset(used))

    @classmethod
    def for_maps(cls, samples: Samples) -> "LineProfiles":
        """Just the lines that can calibrate the coils."""
        lines = samples.trajectory
        assert isinstance(lines, CartesianLines)
        if samples.reference is not None and samples.has_reference_scan:
            return cls.of(samples.subset(samples.reference))
        return cls.of(samples.subset(_central(lines.steps, lines.grid_shape)))

    def central(self) -> "LineProfiles":
        """Those of these lines that can calibrate the coils."""
        kept = _central(self.steps, self.grid_shape)
        return replace(self, profiles=self.profiles[kept], steps=self.steps[kept], copies=self.copies[kept])

    def coarsened(self, shape: tuple[int, ...]) -> tuple["LineProfiles", np.ndarray]:
        """On a grid of `shape` over the same field of view, and which lines it keeps."""
        steps = self.steps - np.array(self.grid_shape[:2]) // 2 + np.array(shape[:2]) // 2
        kept = ((steps >= 0) & (steps < shape[:2])).all(1)
        profiles = to_image(resize(to_kspace(self.profiles[kept], (1,)), (int(kept.sum()), shape[2])), (1,))
        fov_voxels = (*self.grid_fov_voxels[:2], self.grid_fov_voxels[2] * shape[2] / self.grid_shape[2])
        return LineProfiles(profiles, steps[kept], self.copies[kept], shape, fov_voxels, shape), kept

    def samples(self) -> Samples:
        """For an image on the lines' own grid, whose voxels are taken as 1 mm."""
        lines = CartesianLines(self.steps, 0, self.grid_shape[2], self.grid_shape, self.grid_shape)
        return Samples(to_kspace(self.profiles, (1,)), lines, self.grid_shape, np.ones(3))

    def grid_voxel_mm(self, image_voxel_mm: np.ndarray) -> np.ndarray:
        """Of `grid_shape`, along x, y, z."""
        return image_voxel_mm * [1, *np.divide(self.grid_fov_voxels, self.grid_shape)[1::-1]]

    @property
    def extents(self) -> list[tuple[int, int]]:
        """The first and last acquired index along z, y, x."""
        return [*zip(self.steps.min(0).tolist(), self.steps.max(0).tolist(), strict=True), self.x_extent]

    @property
    def mask(self) -> np.ndarray:
        """(z, y): which lines were acquired."""
        mask = np.zeros(self.grid_shape[:2], bool)
        mask[tuple(self.steps.T)] = True
        return mask

    def coil_images(self, *made: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The zero-filled inverse FFT, (*grid_shape, coil), with any profiles that were `made` for further steps."""
        grid, sides = np.empty((*self.grid_shape, self.profiles.shape[2]), np.complex64), np.array(self.grid_shape[:2])
        in_pieces(lambda planes: planes.fill(0), grid)

        def place(profiles: np.ndarray, steps: np.ndarray, factors: np.ndarray) -> None:
            grid[*steps.T] = profiles * factors[:, None, None]

        for profiles, steps in ((self.profiles, self.steps), *made):
            # Each line goes straight to its place in the FFT's order, and a phase puts the origin in the middle.
            offsets = steps - sides // 2
            ramps = np.exp(-2j * np.pi * offsets @ (sides // 2 / sides)) / sides.prod()
            in_pieces(place, profiles, offsets % sides, ramps.astype(np.complex64))
        cells = grid.reshape(*sides, -1, math.gcd(grid[0, 0].size, COMPLEXES))
        for axis in (0, 1):
            transform_cells(cells, np.s_[:, :], axis, inverse=True)
        return grid

    def on_image_grid(self, images: np.ndarray) -> np.ndarray:
        """Interpolate images of `grid_shape` to the image's voxel size along z and y, and crop any oversampling."""
        interpolated = tuple(max(round(n), 1) for n in self.grid_fov_voxels[:2])
        if interpolated != images.shape[:2]:
            images = to_image(resize(to_kspace(images, (0, 1)), interpolated), (0, 1))
        return resize(images, self.image_shape)

    def calibration_size(self) -> tuple[int, int]:
        """The largest fully sampled block (z, y) around the centre of k-space, grown evenly up to 32 lines."""
        mask, size = self.mask, [0, 0]
        if mask[mask.shape[0] // 2, mask.shape[1] // 2]:
            size = [1, 1]
            for _ in range(_CALIBRATION_LINES - 1):
                for axis in (0, 1):
                    larger = [n + (a == axis) for a, n in enumerate(size)]
                    if larger[axis] <= mask.shape[axis] and resize(mask, larger).all():
                        size = larger
        return size[0], size[1]

    @property
    def can_calibrate(self) -> bool:
        return all(size >= min(n, 6) for size, n in zip(self.calibration_size(), self.grid_shape, strict=False))

    @property
    def is_accelerated(self) -> bool:
        """Whether lines are skipped between acquired ones. Partial Fourier and cut corners skip none."""
        between = sum(
            (np.maximum.accumulate(mask) & np.maximum.accumulate(mask[::-1])[::-1] & ~mask).sum()
            for mask in (self.mask, self.mask.T)
        )
        return bool(between > 0.1 * len(self.steps))

    def calibration_images(self, window: bool) -> np.ndarray:
        """Coil images (z, y, x, coil) of the calibration block alone, on a coarse grid."""
        size = (*self.calibration_size(), min(_CALIBRATION_LINES, self.grid_shape[2]))
        place = self.steps - np.array(self.grid_shape[:2]) // 2 + np.array(size[:2]) // 2
        inside = ((place >= 0) & (place < size[:2])).all(1)
        block = np.zeros((*size, self.profiles.shape[2]), np.complex64)
        block[tuple(place[inside].T)] = resize(to_kspace(self.profiles[inside], (1,)), (int(inside.sum()), size[2]))
        if window:
            tapers = [np.cos(np.pi * (np.arange(n) - n // 2) / (n + 2)) ** 2 for n in size]
            block *= np.einsum("z,y,x->zyx", *tapers)[..., None].astype(np.float32)
            block = resize(block, [min(2 * n, full) for n, full in zip(size, self.grid_shape, strict=True)])
        return to_image(block, (0, 1, 2))


def _central(steps: np.ndarray, grid_shape: tuple[int, ...]) -> np.ndarray:
    distance = np.abs(steps - np.array(grid_shape[:2]) // 2).max(1)
    return np.flatnonzero(distance <= max(_CALIBRATION_LINES // 2, distance.min()))
