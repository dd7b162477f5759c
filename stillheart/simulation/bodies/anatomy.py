"""The chest as solids that follow the heartbeat and the breath. Patient coordinates: LPS, mm."""

import numpy as np
from scipy.spatial.transform import Rotation

from stillheart.simulation.bodies.shapes import Shapes, Solid
from stillheart.simulation.subject import Subject

BLOOD, MUSCLE, BACKGROUND = 1.0, 0.36, 0.07
CHEST_MM = np.array([106.0, 88, 108])
CORONARY_RADII_MM = {"right": 2.0, "left": 1.8}
LIVER_MM = np.array([-20.0, 8, -57])
LIVER_TRAVEL = 1.5  # times the heart's
_CAVITY_MM = np.array([25.0, 25, 39])
_WALL_MM = np.array([34.0, 34, 47])
_SEGMENTS = 8


class Anatomy:
    """Heart-frame axes run from the right to the left ventricle, front to back, and apex to base."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        random = subject.random("anatomy")
        self.heart_mm = subject.size * (np.array([12.0, -12, 16]) + random.uniform(-4, 4, 3))
        angles = np.array([-32, -38, 12]) + random.uniform(-8, 8, 3)
        self.heart_axes = Rotation.from_euler("xyz", angles, degrees=True).as_matrix().T
        self._clouds = random.uniform(-1, 1, (6, 3))
        self._liver_vessels = random.uniform(-1, 1, (4, 3)), Rotation.random(4, random).as_matrix()

    def left_ventricle_ml(self, contraction: np.ndarray | float) -> np.ndarray:
        full = 4 / 3 * np.pi * np.prod(_CAVITY_MM * self.subject.size) / 1000
        return full * (1 - self.subject.ejection_fraction * np.asarray(contraction))

    def left_ventricle_mm(self, contraction: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At end-expiration: the centre, and the semi-axes (axis, 3) of the cavity and of the outer wall."""
        centre, cavity, wall = self._left_ventricle(np.array([[contraction]]))
        size = self.subject.size
        return self._to_patient(centre)[0], size * cavity.T * self.heart_axes, size * wall.T * self.heart_axes

    def coronaries_mm(self, contraction: float) -> dict[str, np.ndarray]:
        """Centre lines (point, 3) at end-expiration."""
        return {name: self._to_patient(line)[0] for name, line in self._coronaries(np.array([[contraction]])).items()}

    def shapes(self, contraction: np.ndarray, inspiration: np.ndarray, chest_wall: bool = True) -> Shapes:
        """The solids for each readout's state. Without `chest_wall`, as under saturation bands, all moves as one."""
        size, c, upright = self.subject.size, contraction[:, None], np.eye(3)
        stroke = c * self.subject.ejection_fraction / 0.6
        breath = np.outer(inspiration, self.subject.excursion_mm)
        parts: list[tuple[Solid, float, np.ndarray, np.ndarray]] = []

        def in_heart(solid: Solid, intensity: float, centre: np.ndarray, semi_axes: np.ndarray) -> None:
            parts.append((solid, intensity, self._to_patient(centre) + breath, size * semi_axes @ self.heart_axes))

        def in_body(solid: Solid, intensity: float, centre: object, semi_axes: np.ndarray, travel: float) -> None:
            place = size * np.asarray(centre) + breath * (travel if chest_wall else 1)
            parts.append((solid, intensity, place, size * semi_axes))

        def chamber(centre: list[float], travel: list[float], radii: list[float], growth: float) -> None:
            semi_axes = (np.array(radii) * (1 + growth * stroke))[..., None] * upright
            in_heart(Solid.ELLIPSOID, 0.9 * BLOOD - BACKGROUND, centre + stroke * travel, semi_axes)

        centre, cavity, wall = self._left_ventricle(c)
        in_heart(Solid.ELLIPSOID, MUSCLE - BACKGROUND, centre, wall[..., None] * upright)
        in_heart(Solid.ELLIPSOID, BLOOD - MUSCLE, centre, cavity[..., None] * upright)
        chamber([-34, -2, -3], [7, 0, -4], [14, 26, 32], -0.22)  # right ventricle
        chamber([17, 9, 52], [0, 0, -7], [17, 15, 12], 0.14)  # left atrium
        chamber([-32, 6, 44], [3, 0, -9], [14, 16, 13], 0.14)  # right atrium
        in_heart(Solid.CYLINDER, BLOOD - BACKGROUND, [-6, -15, 58] + stroke * [0, 0, -4], np.diag([10.0, 10, 17]))
        for name, line in self._coronaries(c).items():
            for start, stop in zip(line.swapaxes(0, 1)[:-1], line.swapaxes(0, 1)[1:], strict=True):
                in_heart(
                    Solid.CYLINDER, BLOOD - BACKGROUND, (start + stop) / 2, _tube(stop - start, CORONARY_RADII_MM[name])
                )
        in_body(Solid.CYLINDER, BLOOD - BACKGROUND, [16, 55, 0], np.diag([9.0, 9, 62]), 0.15)  # descending aorta
        in_body(Solid.ELLIPSOID, 0.35, LIVER_MM, np.diag([42.0, 34, 15]), LIVER_TRAVEL)
        for place, axes in zip(*self._liver_vessels, strict=True):
            semi_axes = np.array([[2.5], [2.5], [8]]) * axes
            in_body(Solid.ELLIPSOID, 0.4, LIVER_MM + place * [22, 16, 4], semi_axes, LIVER_TRAVEL)
        for index, place in enumerate(self._clouds):  # gradual shading, which total variation would turn into steps
            in_heart(Solid.CLOUD, 0.03 * (-1) ** index + 0.01, place[None] * [35, 20, 30], 11 * upright)
        if chest_wall:
            in_body(Solid.ELLIPSOID, MUSCLE, [0, 0, 0], np.diag(CHEST_MM), 0)
            in_body(Solid.ELLIPSOID, BACKGROUND - MUSCLE, [0, 0, 0], np.diag(CHEST_MM - [8, 9, 6]), 0)
        solids, intensities, centres, axes = zip(*parts, strict=True)
        return Shapes(
            np.array(solids),
            np.array(intensities),
            np.stack([np.broadcast_to(centre, (len(c), 3)) for centre in centres], 1),
            np.stack([np.broadcast_to(semi_axes, (len(c), 3, 3)) for semi_axes in axes], 1),
        )

    def _to_patient(self, heart_frame_mm: np.ndarray) -> np.ndarray:
        return self.heart_mm + self.subject.size * heart_frame_mm @ self.heart_axes

    def _left_ventricle(self, c: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The apex stays, the base descends, and the muscle keeps its volume."""
        ejected, powers = self.subject.ejection_fraction * c, np.array([0.41, 0.41, 0.18])
        cavity = _CAVITY_MM * (1 - ejected) ** powers
        wall = _WALL_MM * (1 - ejected * _CAVITY_MM.prod() / _WALL_MM.prod()) ** powers
        return np.array([14, 0, -9]) + (wall - _WALL_MM) * [0.5, 0, 1], cavity, wall

    def _coronaries(self, c: np.ndarray) -> dict[str, np.ndarray]:
        """(state, point, 3) in the heart's frame: round the right ventricle's base, and down the front of the left."""
        stroke = (c * self.subject.ejection_fraction / 0.6)[..., None]
        around = np.linspace(-0.6 * np.pi, -1.35 * np.pi, _SEGMENTS + 1)
        right = np.stack([-27 + 26 * np.cos(around), 29 * np.sin(around), np.linspace(30, 21, _SEGMENTS + 1)], -1)
        centre, _, wall = self._left_ventricle(c)
        down = np.linspace(0.25 * np.pi, 0.8 * np.pi, _SEGMENTS + 1)
        left = np.stack([-0.2 * np.sin(down), -0.98 * np.sin(down), np.cos(down)], -1)
        return {"right": right + stroke * [6, 1, -12], "left": centre[:, None] + left * (wall[:, None] + 6.5)}


def _tube(span: np.ndarray, radius: float) -> np.ndarray:
    """Semi-axes (state, axis, 3) of cylinders that reach along `span` (state, 3)."""
    first = np.cross(span, [0.8, 0.1, 0.59])
    second = np.cross(span, first)
    across = [radius * axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (first, second)]
    return np.stack([*across, span / 2], 1)
