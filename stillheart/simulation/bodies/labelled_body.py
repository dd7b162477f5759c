"""A user's own anatomy, from a NIfTI volume whose values are those of `Tissue`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import ndimage

from stillheart.errors import StillheartError
from stillheart.simulation.bodies.tissues import CONTRACTIONS, Grid, Landmarks, Tissue, ellipsoid_beat_mm, signals
from stillheart.simulation.subject import Subject


class LabelledBody:
    """It is moved so that its heart lies in the middle of the image."""

    states = CONTRACTIONS

    def __init__(self, subject: Subject) -> None:
        self._subject, (self._labels, affine) = subject, _read(subject.labels)
        self._to_mm = np.diag(subject.size * np.array([1 if subject.mirrored else -1, -1, 1])) @ affine[:3, :3]
        pool, muscle = (
            np.argwhere(self._labels == t) @ self._to_mm.T for t in (Tissue.LEFT_VENTRICLE, Tissue.MYOCARDIUM)
        )
        if min(len(pool), len(muscle)) < 20:
            raise StillheartError(f"{subject.labels} must have a left ventricle's blood (8) and myocardium (7)")
        self._origin_mm = np.concatenate([pool, muscle]).mean(0)
        powers, vectors = np.linalg.eigh(np.cov(pool.T))
        axes = np.sqrt(5 * powers)[:, None] * vectors.T * np.where(vectors[2] < 0, -1, 1)[:, None]
        wall = axes * (1 + 9 * subject.size / np.linalg.norm(axes, axis=1, keepdims=True))
        body = np.argwhere(self._labels[::2, ::2, ::2]) * 2 @ self._to_mm.T - self._origin_mm
        low, high = np.percentile(body[np.abs(body[:, 2]) < 30, :2], [0.2, 99.8], axis=0)
        self.landmarks = Landmarks(
            np.zeros(3), pool.mean(0) - self._origin_mm, axes, wall, {},
            np.r_[(low + high) / 2, 0], (high - low) / 2, 22 * subject.size,
        )  # fmt: skip

    def in_each_state(self, grid: Grid) -> Callable[[float], np.ndarray]:
        image = self.render(grid)
        return lambda state: image

    def beat_mm(self, points_mm: np.ndarray, contraction: float) -> np.ndarray:
        emptied = self._subject.ejection_fraction * contraction
        return ellipsoid_beat_mm(self.landmarks, self._subject.size, points_mm, emptied)

    def in_cavity(self, points_mm: np.ndarray) -> np.ndarray:
        """The ellipsoid that has the label's moments."""
        offsets = (points_mm - self.landmarks.ventricle_mm) @ np.linalg.inv(self.landmarks.cavity_axes_mm)
        return np.linalg.norm(offsets, axis=1) < 1

    def render(self, grid: Grid) -> np.ndarray:
        step = np.linalg.inv(self._to_mm)[:, ::-1] * grid.voxel_mm
        start = np.linalg.solve(self._to_mm, self._origin_mm + grid.centre_mm) - step @ (np.array(grid.shape) // 2)
        blur = (0.4 * grid.voxel_mm / np.linalg.norm(self._to_mm, axis=0)).clip(0.4)
        smooth = ndimage.gaussian_filter(signals(self._subject)[self._labels], blur)
        image = ndimage.affine_transform(smooth, step, start, grid.shape, order=1)
        return image * (1 + 0.035 * grid.texture(self._subject.random("texture"), 5))


def _read(path: str) -> tuple[np.ndarray, np.ndarray]:
    from stillheart.export.nifti_reading import load_nifti

    volume, phases = load_nifti(Path(path))
    values = phases[0].T
    if len(phases) > 1 or min(values.shape) < 2 or not np.isin(values, list(Tissue)).all():
        codes = ", ".join(f"{tissue.value} {tissue.name.lower()}" for tissue in Tissue)
        raise StillheartError(f"{path} must be one 3D volume with these values only: {codes}")
    return values.astype(np.uint8), volume.affine
