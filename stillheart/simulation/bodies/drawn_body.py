"""A different adult for each seed: trunk, arms, lungs, liver, bones, fat, a heart with trabeculae, and vessel trees."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from stillheart.simulation.bodies.canvas import Canvas
from stillheart.simulation.bodies.interior import Interior
from stillheart.simulation.bodies.shaped_heart import ShapedHeart
from stillheart.simulation.bodies.tissues import (
    CONTRACTIONS,
    Grid,
    Landmarks,
    Tissue,
    ellipsoid_beat_mm,
    signals,
    smooth_step,
    trunk_depth_mm,
)
from stillheart.simulation.subject import Subject

_RIPPLE_MM = 2.2  # of each of the waves that bend every shape out of true
_CAVITY_MM, _WALL_MM = np.array([25.0, 25, 41]), np.array([34.0, 34, 49])
_VENTRICLE_MM = np.array([15.0, 0, -12])
_EJECTION = np.array([-1, -0.84, -0.67, -0.5, -0.33, -0.16])
_INTERIOR_MM = 78.0  # from the middle of the heart


class DrawnBody:
    """Shapes are laid out for a size of 1 and a heart on the left, and painted in order, each over the last.

    The heart's own axes run from the right to the left ventricle, front to back, and apex to base.
    """

    def __init__(self, subject: Subject, variety: float = 0.3, emptied: float = 0) -> None:
        """The last two are those of `Chambers`."""
        self._subject, random = subject, subject.random("body")
        self._random, self._shapes = random, list[tuple[Tissue, np.ndarray, np.ndarray, float]]()
        self._scale = subject.size * np.array([-1 if subject.mirrored else 1, 1, 1])
        self._heart = random.uniform(-6, 6, 3)
        angles = np.array([-38, -42, 10]) + random.uniform(-9, 9, 3)
        self._heart_axes = Rotation.from_euler("xyz", angles, degrees=True).as_matrix().T * random.uniform(0.93, 1.07)
        self._radii = np.array([150, 108]) * random.uniform(0.95, 1.05, 2)
        self._fat_mm = random.uniform(6, 14)
        is_shaped = subject.heart != "ellipsoids"
        self.states = np.r_[_EJECTION, CONTRACTIONS] if subject.heart == "valved" else CONTRACTIONS
        self._torso = self._heart + np.array([-16, self._radii[1] - self._fat_mm - (66 if is_shaped else 78), 0])
        self._diaphragm = (
            np.array([14, -8, 22]) + variety * subject.random("belly").normal(0, [14, 8, 7])
            if is_shaped
            else np.zeros(3)
        )
        self._waves = random.normal(0, 1 / 110, (4, 3)), random.normal(0, _RIPPLE_MM / 1.5, (4, 3)), random.random(4)
        self._lay_out_organs()
        self.heart: ShapedHeart | None = None
        if is_shaped:
            drawn = subject.random("heart"), self._heart, variety, emptied
            self.heart = ShapedHeart(*drawn, subject.anomalous_ostium, subject.narrowing, subject.has_coronaries)
            centre, *semi_axes, lines = _outline_of(self.heart)
        else:
            lines, centre = self._lay_out_heart(), self._in_heart(_VENTRICLE_MM)
            semi_axes = [radii_mm[:, None] * self._heart_axes for radii_mm in (_CAVITY_MM, _WALL_MM)]
        cavity, wall = ((self.placed(centre + axes) - self.placed(centre - axes)) / 2 for axes in semi_axes)
        self.landmarks = Landmarks(
            self.placed(self._heart), self.placed(centre), cavity, wall,
            {name: self.placed(line) for name, line in lines.items()},
            self._torso * self._scale, self._radii * subject.size, (self._fat_mm + 13) * subject.size,
        )  # fmt: skip

    def render(self, grid: Grid) -> np.ndarray:
        steps_mm = grid.voxel_mm * np.eye(3)[::-1]
        image, random = (
            self.painted(grid.shape, grid.centre_mm, steps_mm, signals(self._subject)).image,
            self._subject.random("texture"),
        )
        return image * (1 + 0.035 * grid.texture(random, 5 * self._subject.size) + 0.03 * grid.texture(random, 16))

    def painted(
        self, shape: tuple[int, ...], centre_mm: np.ndarray, steps_mm: np.ndarray, values: np.ndarray | None = None
    ) -> Canvas:
        """On voxels of any size and direction in the patient, as `Canvas` takes them."""
        canvas = Canvas(shape, centre_mm / self._scale, steps_mm / self._scale, self._rippled, 4 * _RIPPLE_MM, values)
        place, paint = canvas.place, canvas.paint
        across, deep, high = (place[axis] - np.float32(self._torso[axis]) for axis in range(3))
        trunk = trunk_depth_mm(across, deep, self._radii.astype(np.float32))
        paint(Tissue.MUSCLE, trunk)
        for solid in self._shapes:
            canvas.solid(*solid)
        if self.heart:
            self.heart.paint(canvas, self._torso + np.array([26, 34, 85]))
        wall = self._fat_mm + 13
        paint(Tissue.MUSCLE, wall - trunk)
        paint(Tissue.BONE, 4.5 - np.hypot(trunk - wall + 5, 0.7 * ((high + 0.3 * deep) % 26 - 13)))
        paint(Tissue.FAT, self._fat_mm - trunk)
        paint(Tissue.AIR, -trunk)
        arm = 36 - np.hypot(np.abs(across) - np.float32(self._radii[0]) - 38, deep - 25)
        for tissue, under_mm in ((Tissue.FAT, 0), (Tissue.MUSCLE, self._fat_mm), (Tissue.BONE, 27)):
            paint(tissue, arm - under_mm)
        return canvas

    def laid_out(self, points_mm: np.ndarray) -> np.ndarray:
        """The places (..., 3) of the layout that these points of the patient show."""
        return np.stack(self._rippled(*np.moveaxis(points_mm / self._scale, -1, 0)), -1)

    def in_cavity(self, points_mm: np.ndarray) -> np.ndarray:
        if self.heart:
            return self.heart.ventricles(self.laid_out(points_mm))[0]
        offsets = self.laid_out(points_mm) - self._in_heart(_VENTRICLE_MM)
        return np.linalg.norm(offsets @ np.linalg.inv(self._heart_axes) / _CAVITY_MM, axis=1) < 1

    def in_each_state(self, grid: Grid) -> Callable[[float], np.ndarray]:
        image, subject = self.render(grid), self._subject
        if self.heart is None or subject.heart != "valved":
            return lambda state: image
        blood = smooth_step((image.real - 0.4) / 0.5)
        squares = ((axis - at) ** 2 for axis, at in zip(grid.axes_mm, self.landmarks.heart_mm, strict=True))
        inside = np.nonzero((blood > 0) & (sum(squares) < (_INTERIOR_MM * subject.size) ** 2))
        points_mm = (np.stack(inside[::-1], 1) - np.array(grid.shape[::-1]) // 2) * grid.voxel_mm + grid.centre_mm
        interior = Interior(self.heart, self.laid_out(points_mm), grid.voxel_mm / subject.size, subject.random("flow"))

        def in_state(state: float) -> np.ndarray:
            changed = image.copy()
            changed[inside] += blood[inside] * (
                interior.brightness(state, subject.ejection_fraction, subject.plateau) - 1
            )
            return changed

        return in_state

    def beat_mm(self, points_mm: np.ndarray, contraction: float) -> np.ndarray:
        emptied = self._subject.ejection_fraction * contraction
        if self.heart is None:
            return ellipsoid_beat_mm(self.landmarks, self._subject.size, points_mm, emptied)
        chambers, own = self.heart.chambers, self.heart.on_own_axes(self.laid_out(points_mm))
        return chambers.beat_mm(own, emptied) @ chambers.axes * self._scale

    def _lay_out_organs(self) -> None:
        torso, upright, belly = self._torso, np.eye(3), self._torso + self._diaphragm
        for side in (-1, 1):
            self._ellipsoid(Tissue.LUNG, np.add(torso, [side * 76, 4, 25]), [62, 92, 135], upright)
            for heading in ([side, 0.5, 0.9], [side, 0.9, -0.3], [side, -0.3, 0.3]):
                self._tree(np.add(torso, [side * 32, 14, 42]), np.array(heading, float), 5.5, 4)
        self._ellipsoid(Tissue.LIVER, liver := np.add(belly, [-42, 0, -128]), [100, 88, 76], upright)
        self._ellipsoid(Tissue.FAT, np.add(belly, [78, 5, -140]), [62, 80, 70], upright)
        self._ellipsoid(Tissue.LIVER, np.add(belly, [84, 25, -128]), [42, 44, 44], upright)
        for heading in ([-1, 0, -0.2], [-0.4, -1, -0.2], [0.5, -0.8, -0.3]):
            self._tree(np.add(liver, [10, 22, 48]), np.array(heading, float), 4.5, 3)
        for height in range(-210, 211, 27):
            self._tube(Tissue.BONE, torso + np.array([[-5, 58, height], [5, 58, height]]), 12)
        self._tube(Tissue.BLOOD, torso + np.array([[26, 34, 85], [24, 36, -60], [10, 30, -220]]), 11)

    def _lay_out_heart(self) -> dict[str, np.ndarray]:
        """Returns the main coronaries' centre lines."""
        random, inside, axes = self._random, self._in_heart, self._heart_axes
        chambers = [([-25, -3, -6], [22, 29, 39]), ([14, 12, 45], [22, 20, 17]), ([-30, 6, 42], [19, 21, 19])]
        self._ellipsoid(Tissue.FAT, inside([-2, 0, 2]), [62, 47, 70], axes)
        for margin_mm, tissue in ((3, Tissue.MYOCARDIUM), (0, Tissue.BLOOD)):
            for centre, radii in chambers:
                self._ellipsoid(tissue, inside(centre), np.add(radii, margin_mm), axes)
        self._ellipsoid(Tissue.MYOCARDIUM, inside(_VENTRICLE_MM), _WALL_MM, axes)
        self._ellipsoid(Tissue.LEFT_VENTRICLE, inside(_VENTRICLE_MM), _CAVITY_MM, axes)
        self._tube(Tissue.BLOOD, inside([[16, 5, 20], [15, 10, 40]]), 10)  # the mitral valve
        root, arch = inside([-3, -12, 40]), self._torso + np.array([[-8, -22, 78], [8, 8, 98], [26, 34, 85]])
        self._tube(Tissue.BLOOD, np.array([inside([8, -6, 14]), root]), 9)
        self._tube(Tissue.BLOOD, np.array([root, *arch]), 13)
        self._tube(
            Tissue.BLOOD,
            np.array([inside([-24, -16, 16]), np.add(self._heart, [20, -26, 52]), np.add(self._torso, [22, 2, 56])]),
            11,
        )
        for tips in ([[14, 15, -22], [8, 8, 6]], [[10, -18, -22], [7, -9, 4]]):  # papillary muscles
            self._tube(Tissue.MYOCARDIUM, inside(_VENTRICLE_MM + np.array(tips)), 4.2)
        for middle, reach in np.array([(_VENTRICLE_MM, _CAVITY_MM), chambers[0]]):
            for _ in range(26):  # trabeculae, which are denser towards the apex
                ends = random.normal(size=3) - [0, 0, 1] + random.normal(0, 0.3, (2, 3))
                ends /= np.linalg.norm(ends, axis=1, keepdims=True)
                if ends[:, 2].max() < -0.3:
                    self._tube(Tissue.MYOCARDIUM, inside(middle + 0.9 * reach * ends), random.uniform(0.9, 1.6))
        turn, down = np.linspace(-0.58, -1.3, 9) * np.pi, np.linspace(0.3, 0.8, 9) * np.pi
        right = np.stack([-24 + 30 * np.cos(turn), 35 * np.sin(turn), np.linspace(24, 20, 9)], -1)
        left = _VENTRICLE_MM + (_WALL_MM + 5) * np.stack([-0.1 * np.sin(down), -0.99 * np.sin(down), np.cos(down)], -1)
        lines = {"right": inside(right), "left": inside(left)}
        for line, radius_mm in zip(lines.values(), (2.0, 1.8), strict=True):
            self._tube(Tissue.FAT, line, 5.5)
            self._tube(Tissue.BLOOD, np.array([root, *line]), radius_mm)
        for fork in (2, 5):
            beside = (left[fork : fork + 3] - _VENTRICLE_MM) @ Rotation.from_euler("z", 0.5).as_matrix().T
            self._tube(Tissue.BLOOD, inside([left[fork], *(_VENTRICLE_MM + beside[1:])]), 1.1)
        return {name: line[1:] for name, line in lines.items()}

    def _tree(self, start: np.ndarray, heading: np.ndarray, radius_mm: float, generations: int) -> None:
        heading = heading / np.linalg.norm(heading)
        self._tube(Tissue.BLOOD, np.array([start, end := start + (14 + 3 * radius_mm) * heading]), radius_mm)
        for _ in range(2 * (generations > 1)):
            self._tree(end, heading + self._random.normal(0, 0.45, 3), 0.66 * radius_mm, generations - 1)

    def _ellipsoid(self, tissue: Tissue, centre: np.ndarray, radii: object, axes: np.ndarray) -> None:
        self._shapes.append((tissue, centre, np.array(radii)[:, None] * axes, 0))

    def _tube(self, tissue: Tissue, points: np.ndarray, radius_mm: float) -> None:
        self._shapes += [(tissue, (a + b) / 2, (b - a)[None] / 2, radius_mm) for a, b in itertools.pairwise(points)]

    def _in_heart(self, points: object) -> np.ndarray:
        return self._heart + np.asarray(points) @ self._heart_axes

    def _rippled(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        """The place in the layout that is shown at x, y, z."""
        place = [x, y, z]
        for wave, reach, start in zip(*(values.astype(np.float32) for values in self._waves), strict=True):
            swing = np.sin(2 * np.pi * (wave[0] * x + wave[1] * y + wave[2] * z + start))
            place = [part + reach[axis].clip(-_RIPPLE_MM, _RIPPLE_MM) * swing for axis, part in enumerate(place)]
        return place

    def placed(self, laid_out: np.ndarray) -> np.ndarray:
        """Where points (..., 3) of the layout are in the patient."""
        points = laid_out.copy()
        for _ in range(12):
            points += laid_out - np.stack(self._rippled(*np.moveaxis(points, -1, 0)), -1)
        return points * self._scale


def _outline_of(heart: ShapedHeart) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The left ventricle's centre, the semi-axes of its cavity and wall, and two coronaries beyond their first 8 mm."""
    chambers, arteries = heart.chambers, heart.arteries
    middle_mm = 0.45 * chambers.apex_mm
    radius_mm = float(chambers.cavity_radius_mm(np.array(middle_mm)))
    cavity_mm = np.array([radius_mm, radius_mm, middle_mm - chambers.apex_mm])[:, None]
    lines = {
        name: heart.in_layout(arteries[own].points_mm[6:52:6]) for name, own in (("right", "RCA"), ("left", "LAD"))
    }
    centre = heart.in_layout(np.array([0, 0, middle_mm]))
    return centre, cavity_mm * chambers.axes, (cavity_mm + chambers.wall_mm) * chambers.axes, lines
