"""Where samples lie in k-space. Unit: cycles per image voxel along x, y, z, so -0.5 to 0.5."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np

from stillheart.compute import in_pieces

GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
PolarLaw = Literal[
    "spiral", "uniform", "pole_to_pole", "pole_to_pole_uniform", "pole_to_pole_root", "pole_to_pole_even"
]
POLAR_LAWS: dict[PolarLaw, Callable[[np.ndarray], np.ndarray]] = {
    "spiral": lambda u: np.pi / 2 * np.sqrt(u),
    "uniform": lambda u: np.arccos(1 - u),
    "pole_to_pole": lambda u: np.pi / 2 * (1 + np.sign(u - 0.5) * (1 - np.sqrt(1 - np.abs(2 * u - 1)))),
    "pole_to_pole_uniform": lambda u: np.arccos(1 - 2 * u),
    "pole_to_pole_root": lambda u: np.pi * np.sqrt(u),
    "pole_to_pole_even": lambda u: np.pi * u,
}
"""The polar angle in radians, for u from 0 to 1."""


class Trajectory(ABC):
    """`trajectory[readouts]` is (readout, sample, 3) float32. Straight readouts are stored as two vectors."""

    @abstractmethod
    def __getitem__(self, readouts: Any) -> np.ndarray: ...

    @abstractmethod
    def subset(self, readouts: np.ndarray) -> "Trajectory": ...

    @abstractmethod
    def cropped(self, samples: slice) -> "Trajectory": ...

    @property
    def shape(self) -> tuple[int, int]:
        """Readouts, samples."""
        return len(self.cropped(slice(1))[:]), self[:1].shape[1]

    def samples_within(self, radius: float) -> slice:
        """The stretch of a readout that comes within `radius` of the kz axis, or for spokes, of the centre."""
        return slice(None)

    def scaled(self, ratio: np.ndarray) -> "Trajectory":
        """For voxels `ratio` (x, y, z) times as large."""
        return self if np.allclose(ratio, 1) else Curves(self[:] * ratio.astype(np.float32))

    def coarsened(self, ratio: np.ndarray) -> tuple["Trajectory", np.ndarray]:
        """The same for just the readouts that such an image has a use for, and which those are."""
        k = self.scaled(ratio)[:]
        inside = np.abs(k) <= 0.5
        kept = np.flatnonzero((inside[..., 0] & inside[..., 1] & inside[..., 2]).any(1))  # `all` is slow along three
        return Curves(k[kept]), kept


@dataclass
class Spokes(Trajectory):
    """k = radius x direction, plus any offset."""

    directions: np.ndarray
    """(readout, 3)."""
    radii: np.ndarray
    """(sample,), ascending."""
    offsets: np.ndarray | None = None
    """(readout, 3): how far gradient delays make a spoke miss the centre."""

    def __getitem__(self, readouts: Any) -> np.ndarray:
        directions = self.directions[readouts].astype(np.float32)
        k = np.empty((len(directions), len(self.radii), 3), np.float32)
        for axis in range(3):  # NumPy is slow over a last axis of three
            np.multiply(directions[:, axis, None], self.radii.astype(np.float32), out=k[..., axis])
        if self.offsets is not None:
            k += self.offsets[readouts][:, None].astype(np.float32)
        return k

    def subset(self, readouts: np.ndarray) -> "Spokes":
        return Spokes(self.directions[readouts], self.radii, None if self.offsets is None else self.offsets[readouts])

    def cropped(self, samples: slice) -> "Spokes":
        return replace(self, radii=self.radii[samples])

    def samples_within(self, radius: float) -> slice:
        return _stretch(np.abs(self.radii) <= radius)

    def scaled(self, ratio: np.ndarray) -> "Spokes":
        offsets = None if self.offsets is None else self.offsets * ratio
        return Spokes(self.directions * ratio / ratio[0], self.radii * ratio[0], offsets)

    def coarsened(self, ratio: np.ndarray) -> tuple["Spokes", np.ndarray]:
        return self.scaled(ratio), np.arange(len(self.directions))

    @property
    def is_3d(self) -> bool:
        return bool(np.abs(self.directions[:, 2]).max() > 1e-6)


class Indexable(Protocol):
    def __getitem__(self, key: Any) -> np.ndarray: ...


@dataclass
class Curves(Trajectory):
    """Any readouts, sample by sample."""

    k: Indexable

    def __getitem__(self, readouts: Any) -> np.ndarray:
        return self.k[readouts]

    def subset(self, readouts: np.ndarray) -> "Curves":
        return Curves(self.k[readouts])

    def cropped(self, samples: slice) -> "Curves":
        return Curves(self.k[:, samples])

    def samples_within(self, radius: float) -> slice:
        return _stretch(np.linalg.norm(self.k[:64][..., :2], axis=-1).min(0) <= radius)


@dataclass
class CartesianLines(Trajectory):
    """Lines along x on the encoded grid, which may cover more, or resolve less, than the image."""

    steps: np.ndarray
    """(readout, 2): the z and y index on the grid."""
    first_sample: int
    """The x index of a readout's first sample."""
    samples: int
    grid_shape: tuple[int, ...]
    """z, y, x, with the centre of k-space at N // 2."""
    grid_fov_voxels: tuple[float, ...]
    """The encoded field of view in image voxels: z, y, x."""

    def __getitem__(self, readouts: Any) -> np.ndarray:
        steps, centre = self.steps[readouts], np.array(self.grid_shape) // 2
        k = np.empty((len(steps), self.samples, 3), np.float32)
        k[..., 0] = (np.arange(self.samples) + self.first_sample - centre[2]) / self.grid_fov_voxels[2]
        k[..., 2:0:-1] = ((steps - centre[:2]) / self.grid_fov_voxels[:2])[:, None]
        return k

    def subset(self, readouts: np.ndarray) -> "CartesianLines":
        return replace(self, steps=self.steps[readouts])

    def cropped(self, samples: slice) -> "CartesianLines":
        start, stop, _ = samples.indices(self.samples)
        return replace(self, first_sample=self.first_sample + start, samples=stop - start)

    def samples_within(self, radius: float) -> slice:
        return _stretch(np.abs(self[:1][0, :, 0]) <= radius)

    def scaled(self, ratio: np.ndarray) -> "CartesianLines":
        return replace(self, grid_fov_voxels=tuple(np.divide(self.grid_fov_voxels, ratio[::-1])))

    def coarsened(self, ratio: np.ndarray) -> tuple["CartesianLines", np.ndarray]:
        old, fov_voxels = np.array(self.grid_shape), np.array(self.scaled(ratio).grid_fov_voxels)
        new = np.r_[np.minimum(np.rint(fov_voxels[:2]).astype(int), old[:2]), old[2]]
        steps = self.steps - old[:2] // 2 + new[:2] // 2
        kept = np.flatnonzero(((steps >= 0) & (steps < new[:2])).all(1))
        lines = replace(self, steps=steps[kept], grid_shape=tuple(new.tolist()), grid_fov_voxels=tuple(fov_voxels))
        return lines, kept

    def padded(self, sides: tuple[int, ...]) -> "CartesianLines":
        """On a larger grid of `sides` (z, y), whose images are finer over the same field of view."""
        steps = self.steps + np.array(sides) // 2 - np.array(self.grid_shape[:2]) // 2
        return replace(self, steps=steps, grid_shape=(*sides, self.grid_shape[2]))


def phyllotaxis(
    shot: np.ndarray, spoke: np.ndarray, shots: int, spokes_per_shot: int, law: PolarLaw = "spiral"
) -> np.ndarray:
    """Unit vectors (readout, 3) of a phyllotaxis; spoke 0 of every shot points along +z.

    With n = (spoke - 1) shots + shot + 1, the azimuth is n times the golden angle, and the polar angle is
    `POLAR_LAWS[law]` of u = n / (shots (spokes_per_shot - 1)). Piccini et al., Magn Reson Med 2011;66:1049.
    """
    n = np.where(spoke > 0, (spoke - 1.0) * shots + shot + 1, 0)
    return unit_vectors(POLAR_LAWS[law]((n / (shots * (spokes_per_shot - 1))).clip(0, 1)), n * GOLDEN_ANGLE)


def unit_vectors(polar: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """(..., 3) along x, y, z, from angles in radians."""
    return np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], -1)


def as_spokes(k: np.ndarray, radii: np.ndarray, step: float) -> np.ndarray | None:
    """Return the directions (readout, 3) for which `k` (readout, sample, 3) is radii x direction, if there are any.

    They may miss it by a fiftieth of the `step` between samples.
    """
    directions = radii.astype(np.float32) @ k / float(radii @ radii)
    return directions if np.abs(k - directions[:, None] * radii[:, None].astype(np.float32)).max() < step / 50 else None


def _stretch(inside: np.ndarray) -> slice:
    found = np.flatnonzero(inside)
    return slice(found[0], found[-1] + 1) if len(found) > 1 else slice(None)


def lies_on_planes(k: np.ndarray, planes: int) -> bool:
    """Whether every kz is one of an FFT's `planes` frequencies, as in 2D scans and stacks."""
    kz = k.reshape(-1, 3)[:, 2]

    def lie(part: np.ndarray) -> bool:
        return bool(np.abs(part * planes - np.rint(part * planes)).max(initial=0) < 1e-3)

    # A sparse look first settles 3D radial scans at once.
    return lie(kz[::97]) and (not len(kz) or all(in_pieces(lie, kz)))


def inside_band(k: np.ndarray, some: np.ndarray | None = None) -> np.ndarray | bool:
    """Which samples (readout, sample) the image's grid can hold; finer ones would wrap round.

    True for all, if `some` readouts, by default a few of these, pass its edge by no more than gradient delays would.
    """
    some = k[:: len(k) // 64 + 1] if some is None else some
    if np.abs(some).max() <= 0.51:
        return True
    return functools.reduce(np.logical_and, (np.abs(k[..., axis]) <= 0.5 for axis in range(3)))
