"""Receive coils on the chest and under the spine."""

import itertools

import numpy as np

from stillheart.simulation.bodies.anatomy import CHEST_MM
from stillheart.simulation.bodies.tissues import Landmarks
from stillheart.simulation.subject import Subject


class CoilArray:
    """S_c(r) = sum_h weights[c, h] exp(2 pi i waves[h].r), fitted to the fall-off of a loop beside the body.

    Plane waves keep the phantom's k-space analytic.
    """

    def __init__(self, subject: Subject, count: int) -> None:
        random, size = subject.random("coils"), subject.size
        self.waves_per_mm = np.array([(0, 0, 0), *itertools.product((-1, 1), repeat=3)]) / (560 * size)
        around = (np.arange(count) + 0.5) * 2 * np.pi / count
        height = np.array([-0.6, 0.6, -0.2, 0.2])[np.arange(count) % 4]
        places = size * CHEST_MM * np.stack([1.1 * np.cos(around), -1.15 * np.sin(around), height], -1)
        self.names = [f"{'Body' if y < 0 else 'Spine'}:1:C{index + 1:02}" for index, y in enumerate(places[:, 1])]
        points = size * CHEST_MM * random.uniform(-0.9, 0.9, (2000, 3))
        offsets = (points[:, None] - places) / size
        turn = np.einsum("pca,ca->pc", offsets, random.normal(0, 0.005, (count, 3))) + random.uniform(0, 7, count)
        loops = np.exp(1j * turn) / (1 + (offsets**2).sum(-1) / 110**2) ** 1.5
        self.weights = np.linalg.lstsq(self._waves(points), loops, rcond=None)[0].T
        self.weights = (self.weights / np.linalg.norm(self.weights.sum(1))).astype(np.complex64)
        # Neighbours share noise, and no two preamplifiers are alike.
        distance = np.linalg.norm(places[:, None] - places, axis=-1) / size
        gains = random.uniform(0.8, 1.25, count) * np.exp(1j * random.uniform(0, 7, count))
        self.noise_covariance = (0.7 * np.eye(count) + 0.3 * np.exp(-distance / 70)) * np.outer(gains, gains.conj())
        self._noise_mixing = (np.linalg.cholesky(self.noise_covariance) / np.sqrt(2)).astype(np.complex64)

    def sensitivities(self, points_mm: np.ndarray) -> np.ndarray:
        """(..., coil) at (..., 3)."""
        return self._waves(points_mm) @ self.weights.T

    def noise(self, random: np.random.Generator, readouts: int, samples: int) -> np.ndarray:
        """(readout, coil, sample) with covariance `noise_covariance`."""
        white = random.standard_normal((readouts, len(self.names), 2 * samples), np.float32).view(np.complex64)
        return self._noise_mixing @ white

    def _waves(self, points_mm: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * points_mm @ self.waves_per_mm.T)


class SurfaceCoils(CoilArray):
    """Loops on an adult's skin, each a dipole softened by its own radius. At the heart their norm is 1."""

    def __init__(self, subject: Subject, count: int, marks: Landmarks) -> None:
        super().__init__(subject, count)
        index, half = np.arange(count), (count + 1) // 2
        columns, on_back = min(4, (half + 1) // 2), np.where(index < half, -1, 1)
        row, column = np.divmod(index % half, columns)
        angle, rows = (column - (columns - 1) / 2) * 1.9 / max(columns, 2), row.max() + 1
        self._normals = np.stack([np.sin(angle), on_back * np.cos(angle), 0 * angle], -1)
        heights_mm = subject.size * (row - (rows - 1) / 2) * 230 / rows
        self._places_mm = marks.torso_mm + self._normals * [*(1.12 * marks.torso_radii_mm), 0]
        self._places_mm[:, 2] += heights_mm
        self._radius_mm, self._gains = 60 * subject.size, np.exp(7j * subject.random("loops").random(count))
        self._gains /= np.linalg.norm(self.sensitivities(marks.heart_mm))

    def sensitivities(self, points_mm: np.ndarray) -> np.ndarray:
        apart = ((points_mm[..., None, :] - self._places_mm) / self._radius_mm).astype(np.float32)
        squared, along = 1 + np.square(apart).sum(-1), np.vecdot(apart, self._normals.astype(np.float32))
        across, normal = apart[..., 0] - 1j * apart[..., 1], self._normals[:, 0] - 1j * self._normals[:, 1]
        return self._gains * (3 * along * across + (3 - squared) * normal) / squared**2.5
