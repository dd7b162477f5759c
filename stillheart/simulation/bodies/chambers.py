"""The shape of a heart, as the depth of any point inside each of its chambers.

Its own axes start in the middle of the mitral valve at end-diastole: x runs from the septum to the lateral wall, y to
the anterior wall, and z from the apex to the base. Sizes are in mm, around those of adults in Petersen et al.,
J Cardiovasc Magn Reson 2017;19:18.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from stillheart.simulation.bodies.canvas import depth_in, length
from stillheart.simulation.bodies.tissues import smooth_step

_TO_BASE_LPS, _TO_SEPTUM_LPS = np.array([-0.62, 0.58, 0.52]), np.array([-0.6, -0.8, 0])
MIDDLE_MM = np.array([-17.0, 2, -20])
_LEFT_DESCENT_MM, _RIGHT_DESCENT_MM = 13.0, 20.0  # of the valve planes, at an ejection fraction of 60%
_ATRIAL_ROOF_MM = 55.0


def unit(vector: object) -> np.ndarray:
    return np.asarray(vector, float) / np.linalg.norm(np.asarray(vector, float))


def smooth_max(a: np.ndarray, b: np.ndarray, blend_mm: float) -> np.ndarray:
    return np.maximum(a, b) + np.square((blend_mm - np.abs(a - b)).clip(0)) / (4 * blend_mm)


class Chambers:
    """`variety` is 1 for the range of a cardiac clinic. With `emptied`, the heart is drawn that far into systole."""

    def __init__(self, random: np.random.Generator, variety: float = 0.3, emptied: float = 0) -> None:
        def about(usual: float, spread: float) -> float:
            return float(usual * np.exp(variety * spread * random.normal(0, 1, ()).clip(-2, 2)))

        def off(spread_mm: float) -> np.ndarray:
            return variety * random.normal(0, spread_mm, 3)

        up, septum = unit(_TO_BASE_LPS), unit(_TO_SEPTUM_LPS)
        lateral = unit((septum @ up) * up - septum)
        turn = Rotation.from_rotvec(random.normal(0, 0.06 + 0.12 * variety, 3)).as_matrix()
        self.axes = np.array([lateral, np.cross(lateral, up), up]) @ turn
        """Rows x, y, z in patient coordinates."""
        radius_mm, length_mm, wall_mm = about(26.5, 0.17), about(84, 0.09), about(8.3, 0.25)
        self.base_mm = -_LEFT_DESCENT_MM * emptied / 0.6
        shortening = 1 + self.base_mm / length_mm
        self.apex_mm, self.radius_mm = -length_mm, radius_mm * np.sqrt((1 - emptied) / shortening)
        muscle = ((radius_mm + wall_mm) ** 2 - radius_mm**2) / shortening
        self.wall_mm = np.sqrt(self.radius_mm**2 + muscle) - self.radius_mm
        self.outer_mm = outer_mm = self.radius_mm + self.wall_mm
        self._oval, self._point, self._tilt = about(1.03, 0.05), about(2.1, 0.15), off(0.09)[:2]
        self._wall_waves = np.array([-0.08, 0, 0, 0]) + variety * random.normal(0, [0.2, 0.13, 0.07, 0.07])
        right_emptied = min(emptied * about(1, 0.3), 0.75)
        self.right_width_mm = about(33, 0.24) * (1 - 0.62 * right_emptied)
        self.right_base_mm = self.base_mm + 3 - 9 * right_emptied + off(3)[0]
        self._right_centre = np.array([-0.8 * outer_mm, -3 + off(4)[0], self.right_base_mm - 20])
        right_length_mm = about(0.9, 0.08) * length_mm + self._right_centre[2]
        right_height_mm = about(1.17, 0.1) * outer_mm * (1 - 0.15 * right_emptied)
        self._right_axes = np.diag([0.2 * outer_mm + self.right_width_mm, right_height_mm, right_length_mm])
        self._right_shear, self.right_wall_mm = 0.25 + off(0.22)[0], about(2.6, 0.3) * (1 + right_emptied)
        self.tricuspid_mm = np.array([-outer_mm - 0.3 * self.right_width_mm, -11, self.right_base_mm]) + off(2)
        self.aortic_valve_mm = np.array([-0.62 * outer_mm, 0.48 * outer_mm, 0.7 * self.base_mm + 3]) + off(1.5)
        self.pulmonary_valve_mm = self.aortic_valve_mm + self.from_patient([15, -18, 20]) + off(2)
        self.root_axis, self.root_mm = unit(self.from_patient([-0.55, -0.2, 0.8]) + off(0.12)), about(11.5, 0.11)
        """`root_mm` is the radius of the valve's ring."""
        swelling, base = 1 + 0.35 * emptied, np.array([0, 0, self.base_mm])
        self._left_atrium = np.diag([about(29, 0.16), about(19, 0.2), about(24, 0.14)]) @ self.axes.T * swelling
        self.left_atrium_mm = np.array([2, 0, 21 * swelling]) + base + off(2.5)
        self._right_atrium = np.diag([about(21, 0.16), about(24, 0.16), about(24, 0.16)]) * swelling
        self.right_atrium_mm = self.tricuspid_mm + np.array([1, 1, 22 * swelling]) + off(2.5)

    def from_patient(self, vector: object) -> np.ndarray:
        return self.axes @ np.asarray(vector, float)

    @property
    def sinuses_mm(self) -> np.ndarray:
        """(3, 3): the centres of the right, the left and the non-coronary sinus."""
        front = self.from_patient([0.1, -1, 0])
        front = unit(front - (front @ self.root_axis) * self.root_axis)
        left = np.cross(self.root_axis, front)
        left *= np.sign(left @ self.from_patient([1, 0, 0]))
        turns = 2 * np.pi / 3 * np.arange(3)[:, None]
        outward = np.cos(turns) * front + np.sin(turns) * left
        return self.aortic_valve_mm + self.root_mm * (0.95 * self.root_axis + 0.55 * outward)

    def cavity_radius_mm(self, z: np.ndarray) -> np.ndarray:
        return self.radius_mm * (1 - self._along(z).clip(None, 1) ** self._point) ** (1 / self._point)

    def _along(self, z: np.ndarray) -> np.ndarray:
        """0 at the widest ring, 1 at the apex, and 0.55 at the base."""
        span = self.base_mm - self.apex_mm
        rise = z - np.float32(self.base_mm - 0.3 * span)
        return np.maximum(rise * np.float32(0.55 / (0.3 * span)), rise * np.float32(-1 / (0.7 * span)))

    def below_base(self, points: np.ndarray) -> np.ndarray:
        return np.float32(self.base_mm) + points[..., :2] @ self._tilt.astype(np.float32) - points[..., 2]

    def left_ventricle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The depths inside the cavity and the outer wall, before either is cut off at the base."""
        x, y, z = np.moveaxis(points, -1, 0)
        rho = np.hypot(x * np.float32(self._oval), y / np.float32(self._oval)) + np.float32(1e-3)
        across, along, power = rho / np.float32(self.radius_mm), self._along(z), np.float32(self._point)
        level = (across**power + along**power) ** (1 / power)
        slope = np.hypot(across / np.float32(self.radius_mm), along / np.float32(0.7 * (self.base_mm - self.apex_mm)))
        cavity = (1 - level) * np.hypot(across, along) / slope
        cosine, sine, waves = x / rho, y / rho, self._wall_waves.astype(np.float32)
        uneven = (
            waves[0] * cosine
            + waves[1] * sine
            + waves[2] * (cosine * cosine - sine * sine)
            + 2 * waves[3] * sine * cosine
        )
        thinning = 1 - 0.35 * smooth_step((along - 0.4) / 0.7)
        return cavity, cavity + np.float32(self.wall_mm) * thinning * np.exp(uneven * across.clip(0, 1))

    def right_hull(self, points: np.ndarray) -> np.ndarray:
        """The right ventricle's blood before the left ventricle is taken out of it, with its outflow tract."""
        offset = points - self._right_centre.astype(np.float32)
        offset[..., 0] += (
            np.float32(0.16) * offset[..., 2].clip(None, 0) - np.float32(self._right_shear) * offset[..., 1]
        )
        body = depth_in(offset, self._right_axes.astype(np.float32))
        body = -smooth_max(-body, points[..., 2] - np.float32(self.right_base_mm), 6)
        start = np.array([-self.outer_mm - 0.25 * self.right_width_mm, 0.45 * self.outer_mm, self.right_base_mm - 28])
        half = ((self.pulmonary_valve_mm - start) / 2).astype(np.float32)
        radius_mm = float(np.clip(0.38 * self.right_width_mm, 8, 16))
        return smooth_max(body, depth_in(points - start.astype(np.float32) - half, half[None], radius_mm), 9)

    def atria(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Left and right, each with a funnel to its valve."""
        found = []
        for centre, shape, valve, radius_mm in (
            (self.left_atrium_mm, self._left_atrium, np.array([1, -1, self.base_mm]), 0.5 * self.outer_mm),
            (self.right_atrium_mm, self._right_atrium, self.tricuspid_mm, 4 + 0.36 * self.right_width_mm),
        ):
            funnel = np.float32(radius_mm) - length(points - (valve + np.array([0, 0, 4])).astype(np.float32))
            found.append(smooth_max(depth_in(points - centre.astype(np.float32), shape.astype(np.float32)), funnel, 8))
        return found[0], found[1]

    def root(self, points: np.ndarray) -> np.ndarray:
        """From the valve's ring to where the sinuses end."""
        half = (self.root_mm * self.root_axis).astype(np.float32)
        depth = depth_in(points - self.aortic_valve_mm.astype(np.float32) - half, half[None], self.root_mm)
        for centre in self.sinuses_mm.astype(np.float32):
            depth = smooth_max(depth, np.float32(0.92 * self.root_mm) - length(points - centre), 2)
        return depth

    def surface(self, points: np.ndarray) -> np.ndarray:
        """Inside any chamber or its wall."""
        left = np.minimum(self.left_ventricle(points)[1], self.below_base(points))
        thin = self.right_hull(points) + self.right_wall_mm, *(depth + 2 for depth in self.atria(points))
        return np.max([left, *thin, self.root(points) + 2], axis=0)

    def beat_mm(self, points: np.ndarray, emptied: float) -> np.ndarray:
        """u (..., 3): the tissue at these points lay at points - u at end-diastole.

        The valve planes descend towards a still apex, and stretch the atria. The left cavity narrows until it has
        lost the share `emptied`, inside a wall that keeps its volume. The right ventricle's free wall moves inwards.
        """
        x, y, z = np.moveaxis(points, -1, 0)
        rho, stroke, apex_mm = np.hypot(x, y) + 1e-6, emptied / 0.6, self.apex_mm - 5
        beyond = (rho - self.outer_mm).clip(0) * smooth_step((-x / rho + 0.1) / 0.6)
        descent = stroke * (_LEFT_DESCENT_MM + (_RIGHT_DESCENT_MM - _LEFT_DESCENT_MM) * smooth_step(beyond / 18))
        ventricular, atrial = (z - apex_mm) / (-descent - apex_mm), (_ATRIAL_ROOF_MM - z) / (_ATRIAL_ROOF_MM + descent)
        source_z = z + descent * np.minimum(ventricular, atrial).clip(0)
        shortening, full = 1 + stroke * _LEFT_DESCENT_MM / apex_mm, self.cavity_radius_mm(source_z) ** 2
        area = (1 - emptied) / shortening
        widened = np.sqrt(np.minimum(rho**2 / area, (full + (rho**2 - area * full) * shortening).clip(0)))
        inward = (widened - rho).clip(0) + np.minimum(
            0.9 * stroke * beyond, (0.62 * (self.right_hull(points) + 14)).clip(0)
        )
        inward *= 1 - smooth_step((source_z + 2) / 22)
        field = np.stack([-inward * x / rho, -inward * y / rho, z - source_z], -1)
        reach = smooth_step((self.surface(points) + 24) / 16) * (
            1 - smooth_step((length(points - MIDDLE_MM) - 66) / 16)
        )
        return field * reach[..., None]
