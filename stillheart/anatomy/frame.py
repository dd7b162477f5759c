"""Where a block of voxels lies in the patient, and going from one such block to another."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.kernels.axis_matrix import AxisMatrix


@dataclass(frozen=True)
class Frame:
    shape: tuple[int, ...]
    """z, y, x."""
    centre_mm: np.ndarray
    """Of voxel N // 2, in LPS."""
    steps_mm: np.ndarray
    """(3, 3): to the next voxel along z, y, x."""

    @classmethod
    def upright(cls, shape: tuple[int, ...], centre_mm: np.ndarray, voxel_mm: float) -> "Frame":
        return cls(shape, centre_mm, voxel_mm * np.eye(3)[::-1])

    @property
    def voxel_mm(self) -> np.ndarray:
        """Along z, y, x."""
        return np.linalg.norm(self.steps_mm, axis=1)

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.steps_mm))) / 1000

    def to_patient(self, indices: np.ndarray) -> np.ndarray:
        return self.centre_mm + (indices - np.array(self.shape) // 2) @ self.steps_mm

    def to_indices(self, patient_mm: np.ndarray) -> np.ndarray:
        return (patient_mm - self.centre_mm) @ self._steps_per_mm + np.array(self.shape) // 2

    @functools.cached_property
    def _steps_per_mm(self) -> np.ndarray:
        return np.linalg.inv(self.steps_mm)

    def holds(self, patient_mm: np.ndarray) -> np.ndarray:
        indices = self.to_indices(patient_mm)
        return ((indices > -0.5) & (indices < np.array(self.shape) - 0.5)).all(-1)

    def sampled(self, values: np.ndarray, source: "Frame", order: int = 1) -> np.ndarray:
        """`values` on `source`, at this frame's voxels; 0 beyond them. Order 0 suits labels."""
        matrix = (self.steps_mm @ np.linalg.inv(source.steps_mm)).T
        offset = source.to_indices(self.to_patient(np.zeros(3)))
        return ndimage.affine_transform(values, matrix, offset, self.shape, order=order, mode="grid-constant")

    def middle_of(self, weights: np.ndarray) -> np.ndarray:
        return self.to_patient(np.array(ndimage.center_of_mass(weights)))

    def part(self, box: tuple[slice, ...]) -> "Frame":
        shape = tuple(span.stop - span.start for span in box)
        return Frame(
            shape, self.to_patient(np.array([span.start for span in box]) + np.array(shape) // 2), self.steps_mm
        )

    def box_around(self, points_mm: np.ndarray, margin_mm: float) -> tuple[slice, ...]:
        indices, margin = self.to_indices(points_mm), margin_mm / self.voxel_mm
        low, high = np.floor(indices.min(0) - margin), np.ceil(indices.max(0) + margin) + 1
        return tuple(map(slice, *(ends.astype(int).clip(0, self.shape).tolist() for ends in (low, high))))

    def averaged(self, values: np.ndarray, voxel_mm: float) -> tuple[np.ndarray, "Frame"]:
        """As means over whole numbers of voxels, none longer than `voxel_mm`, so that sampling them does not alias."""
        counts = np.maximum((voxel_mm / self.voxel_mm).astype(int), 1).clip(None, self.shape)
        values = np.asarray(values, np.float32)
        for axis in np.flatnonzero(counts > 1):
            means = np.arange(self.shape[axis]) // counts[axis] == np.arange(self.shape[axis] // counts[axis])[:, None]
            means = (means / counts[axis]).astype(np.float32)
            values = values @ means.T if axis == 2 else AxisMatrix(means).apply(np.ascontiguousarray(values), int(axis))
        middle = np.array(values.shape) // 2 * counts + (counts - 1) / 2
        return values, Frame(values.shape, self.to_patient(middle), self.steps_mm * counts[:, None])


def largest_piece(mask: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
    """Or else the piece nearest to the index `at`."""
    pieces, count = ndimage.label(mask)
    if count < 2:
        return mask
    if at is None:
        return np.asarray(pieces == np.bincount(pieces[mask]).argmax())
    places = np.argwhere(mask)
    return np.asarray(pieces == pieces[tuple(places[np.square(places - at).sum(1).argmin()])])
