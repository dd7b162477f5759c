"""What the signal model is made of: a grid, terms, and the effects that give terms."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from stillheart.kernels.vectors import phase_ramps


@dataclass(frozen=True)
class Grid:
    """The voxels of an image."""

    shape: tuple[int, ...]
    """z, y, x."""
    voxel_mm: np.ndarray
    """Along x, y, z."""
    centre_mm: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """Where voxel N // 2 lies along x, y, z, from the scan's centre."""

    @property
    def fov_mm(self) -> np.ndarray:
        return self.voxel_mm * self.shape[::-1]

    def resized(self, shape: tuple[int, ...]) -> "Grid":
        """Other voxels over the same field of view."""
        return replace(self, shape=shape, voxel_mm=self.fov_mm / shape[::-1])

    def within(self, box: tuple[slice, ...]) -> "Grid":
        """The voxels at `box` (z, y, x), which may reach beyond this grid."""
        shape = tuple(span.stop - span.start for span in box)
        offset = np.array([span.start for span in box]) + np.array(shape) // 2 - np.array(self.shape) // 2
        return Grid(shape, self.voxel_mm, self.centre_mm + offset[::-1] * self.voxel_mm)

    def places_in(self, other: "Grid") -> list[np.ndarray]:
        """Along z, y, x: each index as a fractional index of `other`."""
        steps, offsets = self.voxel_mm / other.voxel_mm, (self.centre_mm - other.centre_mm) / other.voxel_mm
        axes = zip(self.shape, other.shape, steps[::-1], offsets[::-1], strict=True)
        return [(np.arange(n) - n // 2) * step + offset + m // 2 for n, m, step, offset in axes]


class Operator(Protocol):
    """A linear map of images (z, y, x) and its exact adjoint. Both leave their argument unchanged."""

    def forward(self, image: np.ndarray) -> np.ndarray: ...

    def adjoint(self, image: np.ndarray) -> np.ndarray: ...


class Change(Protocol):
    """What happens to the image before it is sampled, in millimetres, so that it can be put on any grid."""

    def on(self, grid: Grid) -> Operator: ...

    def undo(self, images: np.ndarray, grid: Grid) -> np.ndarray:
        """For gridding: an approximate inverse, on coil images (z, y, x, coil), which it may overwrite."""
        ...


@dataclass(frozen=True)
class Term:
    """Adds g_n exp(-2 pi i k.d_n) F(S C x) to each of its readouts n, where C is its changes in turn."""

    readouts: np.ndarray
    """(readout,), true for those that it adds to."""
    shifts_mm: np.ndarray
    """d: (readout, 3) along x, y, z."""
    gains: np.ndarray
    """g: (readout,), complex."""
    changes: tuple[Change, ...] = ()

    @classmethod
    def plain(cls, readouts: int) -> "Term":
        return cls(np.ones(readouts, bool), np.zeros((readouts, 3)), np.ones(readouts, np.complex64))

    def subset(self, which: np.ndarray | slice) -> "Term":
        return Term(self.readouts[which], self.shifts_mm[which], self.gains[which], self.changes)

    def conjugate_factors(self, k: np.ndarray, grid: Grid, weights: np.ndarray, invert: bool = False) -> np.ndarray:
        """w conj(g) exp(+2 pi i k.d): (readout, sample), for k (readout, sample, 3) in cycles per voxel of `grid`.

        With `invert`, 1 / g takes the place of conj(g), so that the factors undo this term's.
        """
        gains = self.gains.conj() / (np.square(np.abs(self.gains)).clip(1e-12) if invert else 1)
        return phase_ramps(k, (self.shifts_mm + grid.centre_mm) / grid.voxel_mm, weights, gains)


class Effect(Protocol):
    """A physical effect on some readouts."""

    def terms(self, term: Term, grid: Grid) -> Iterable[Term]:
        """What takes the place of `term` under this effect. `grid` spans the scan's field of view."""
        ...

    def subset(self, readouts: np.ndarray) -> "Effect": ...
