"""Painting a heart: its fat, four chambers, trabeculae, great vessels and coronaries."""

import numpy as np

from stillheart.anatomy.parts import Part
from stillheart.simulation.bodies.canvas import Canvas, depth_in
from stillheart.simulation.bodies.chambers import MIDDLE_MM, Chambers, smooth_max, unit
from stillheart.simulation.bodies.coronaries import arteries, veins
from stillheart.simulation.bodies.tissues import Tissue, smooth_step

_REACH_MM = 98.0
_WAVES = 9


class ShapedHeart:
    """Its middle lies at `middle_mm` of the layout. `Chambers` explains `variety` and `emptied`."""

    def __init__(
        self, random: np.random.Generator, middle_mm: np.ndarray, variety: float = 0.3, emptied: float = 0,
        is_anomalous: bool = False, narrowing: float = 0, has_coronaries: bool = True,
    ) -> None:  # fmt: skip
        self.chambers = chambers = Chambers(random, variety, emptied)
        self._middle_mm, self._emptied, self._has_coronaries = middle_mm, emptied, has_coronaries
        self.arteries = arteries(chambers, random, is_anomalous, narrowing)
        self.veins = veins(chambers, self.arteries)
        self._fat_mm, self._pad_mm = 3 + variety * random.uniform(-5, 4), variety * random.uniform(-8, 14)
        self._trabeculae_mm = 3.5 * np.exp(0.5 * variety * random.normal(size=2)) * [1, 1.4]
        self._fine = (random.normal(0, 1, (_WAVES, 3)) * [0.65, 0.65, 0.22]).astype(np.float32)
        self._broad = random.normal(0, 0.05, (_WAVES, 3)).astype(np.float32)
        self._phases = random.uniform(0, 2 * np.pi, _WAVES).astype(np.float32)
        self.papillary_muscles = [self._head(random, side) for side in (45, -65) for _ in range(random.integers(2, 4))]

    def _head(self, random: np.random.Generator, degrees: float) -> tuple[np.ndarray, np.ndarray]:
        """Of a papillary muscle, from the wall towards the mitral valve."""
        chambers, turns = self.chambers, np.radians(degrees + random.normal(0, 13) + random.normal(0, 5, 3))
        heights = chambers.base_mm + (chambers.apex_mm - chambers.base_mm) * (
            np.array([0.75, 0.52, 0.3]) + random.normal(0, 0.04)
        )
        reach = chambers.cavity_radius_mm(heights) * (np.array([0.95, 0.75, 0.62]) + random.normal(0, 0.06))
        return np.c_[reach * np.cos(turns), reach * np.sin(turns), heights], random.uniform(2.4, 4.6) * np.array(
            [1, 1, 0.5]
        )

    def in_layout(self, points_mm: np.ndarray) -> np.ndarray:
        return (points_mm - MIDDLE_MM) @ self.chambers.axes + self._middle_mm

    def on_own_axes(self, layout_mm: np.ndarray) -> np.ndarray:
        return ((layout_mm - self._middle_mm) @ self.chambers.axes.T + MIDDLE_MM).astype(np.float32)

    def ventricles(self, layout_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which points (..., 3) lie in the left one's blood, and in the right one's."""
        points, chambers = self.on_own_axes(layout_mm), self.chambers
        cavity, outer = chambers.left_ventricle(points)
        left = np.maximum(np.minimum(cavity, chambers.below_base(points)), self._outflow(points)) > 0
        return left, (chambers.right_hull(points) > 0) & (outer < 0) & (chambers.root(points) < -2) & ~left

    def _outflow(self, points: np.ndarray) -> np.ndarray:
        """The left ventricle's, up to the aortic valve."""
        chambers = self.chambers
        start = np.array([-0.2 * chambers.radius_mm, 0.15 * chambers.radius_mm, chambers.base_mm - 22])
        half = ((chambers.aortic_valve_mm - start) / 2).astype(np.float32)
        radius_mm = min(0.9 * chambers.root_mm, 0.7 * chambers.radius_mm)
        return np.minimum(
            depth_in(points - start.astype(np.float32) - half, half[None], radius_mm), -self._above_valve(points)
        )

    def _above_valve(self, points: np.ndarray) -> np.ndarray:
        return (points - self.chambers.aortic_valve_mm.astype(np.float32)) @ self.chambers.root_axis.astype(np.float32)

    def _noise(self, points: np.ndarray, waves: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Of unit variance, and 0 elsewhere."""
        values = np.zeros(where.shape, np.float32)
        values[where] = np.sin(points[where] @ waves.T + self._phases).sum(-1) * np.sqrt(2 / _WAVES)
        return values

    def paint(self, canvas: Canvas, descending_mm: np.ndarray) -> None:
        """`descending_mm` is where the aortic arch ends."""
        if not (box := canvas.box(self._middle_mm, _REACH_MM)):
            return
        chambers = self.chambers
        points = canvas.offsets(box, self._middle_mm) @ chambers.axes.T.astype(np.float32) + MIDDLE_MM.astype(
            np.float32
        )
        (cavity, outer), below = chambers.left_ventricle(points), chambers.below_base(points)
        hull, atria, root = chambers.right_hull(points), chambers.atria(points), chambers.root(points)
        wall = -smooth_max(-outer, -below, 5)
        sac = smooth_max(smooth_max(wall, hull + chambers.right_wall_mm, 14), np.maximum(*atria) + 1, 16)
        sac, uneven = smooth_max(sac, root + 2, 12), self._noise(points, self._broad, sac > -30)
        sac += np.float32(self._fat_mm) + 1.8 * uneven

        def paint(tissue: Tissue, depth_mm: np.ndarray, part: Part | None = Part.NONE) -> None:
            canvas.paint(tissue, depth_mm, box, part=part)

        paint(Tissue.FAT, sac + np.float32(self._pad_mm) * (0.5 - 0.6 * uneven).clip(0, 1.5))
        paint(Tissue.MUSCLE, sac + 1.2)  # the pericardium
        paint(Tissue.FAT, sac)
        self._paint_great_vessels(canvas, descending_mm, 1.8)
        paint(Tissue.MYOCARDIUM, np.maximum(hull + chambers.right_wall_mm, np.maximum(*atria) + 2))
        self._paint_great_vessels(canvas, descending_mm, 0)
        paint(Tissue.BLOOD, atria[1], Part.RIGHT_ATRIUM)
        paint(Tissue.BLOOD, hull, Part.RIGHT_VENTRICLE)
        paint(Tissue.MYOCARDIUM, self.trabeculae(points, hull, 1, self._emptied), None)
        paint(Tissue.MYOCARDIUM, np.minimum(atria[0] + 2.2, -below))
        paint(Tissue.BLOOD, np.minimum(atria[0], 1 - below), Part.LEFT_ATRIUM)
        outflow = self._outflow(points)
        paint(Tissue.MYOCARDIUM, np.maximum(outflow + 2, root + 1.8))
        paint(Tissue.MYOCARDIUM, wall, Part.MUSCLE)
        paint(Tissue.BLOOD, np.min([atria[0], 3 - below, cavity + 1], axis=0), Part.LEFT_ATRIUM)
        paint(Tissue.LEFT_VENTRICLE, np.minimum(cavity, below), Part.LEFT_VENTRICLE)
        paint(Tissue.MYOCARDIUM, self.trabeculae(points, cavity, 0, self._emptied), None)
        for line, radii_mm in self.papillary_muscles:
            canvas.tube(Tissue.MYOCARDIUM, self.in_layout(line), radii_mm * (1 + 0.2 * self._emptied), None)
        paint(Tissue.LEFT_VENTRICLE, outflow, Part.LEFT_VENTRICLE)
        self._paint_coronaries(canvas)
        above = self._above_valve(points)
        paint(Tissue.BLOOD, np.minimum(root, above + 1), Part.AORTIC_ROOT)
        canvas.tube(Tissue.BLOOD, self._aorta(descending_mm)[:2], 1.15 * chambers.root_mm, Part.AORTA)
        paint(
            Tissue.BLOOD, np.min([root, above + 1, np.float32(2 * chambers.root_mm) - above], axis=0), Part.AORTIC_ROOT
        )

    def trabeculae(self, points: np.ndarray, depth_mm: np.ndarray, side: int, emptied: float) -> np.ndarray:
        """The depth in a layer on the left (0) or right wall that deepens towards the apex and closes in systole."""
        lateral = 0.75 + points[..., 0] / np.float32(self.chambers.radius_mm)
        share = np.ones_like(lateral) if side else smooth_step(lateral)  # the septum's left side is smooth
        apical = ((points[..., 2] - self.chambers.base_mm) / (self.chambers.apex_mm - self.chambers.base_mm)).clip(0, 1)
        layer_mm = np.float32(self._trabeculae_mm[side]) * share * (2.4 * apical - 0.35) - depth_mm
        inside = np.minimum(layer_mm, depth_mm + 0.5)
        strands = 1.6 * (self._noise(points, self._fine, inside > -2) - np.float32(0.45 - 0.7 * emptied))
        return np.minimum(inside, strands + 0.12 * layer_mm)

    def _aorta(self, descending_mm: np.ndarray) -> np.ndarray:
        chambers = self.chambers
        start, rising = (self.in_layout(chambers.aortic_valve_mm + mm * chambers.root_axis) for mm in (27, 40))
        top = (rising + descending_mm) / 2 + [0, 0, 32]
        return np.array([start, rising, rising + np.array([0, 3, 24]), top, descending_mm])

    def _paint_great_vessels(self, canvas: Canvas, descending_mm: np.ndarray, wall_mm: float) -> None:
        """Their walls, if `wall_mm` is given, or else their blood."""
        chambers, tissue = self.chambers, Tissue.MUSCLE if wall_mm else Tissue.BLOOD
        left, right, valve = map(
            self.in_layout, (chambers.left_atrium_mm, chambers.right_atrium_mm, chambers.pulmonary_valve_mm)
        )
        fork = valve + 44 * unit([0.15, 0.8, 0.55])
        appendage = left + np.array([[14, -4, 8], [30, -18, 14], [36, -29, 8]])
        tubes: list[tuple[np.ndarray, np.ndarray | float, Part]] = [
            *(
                (left + np.array([[12, 6, 0.6 * z], [48, 14, z]]) * [x, 1, 1], 6.0, Part.NONE)
                for x in (-1, 1)
                for z in (-10, 16)
            ),
            (appendage, np.array([7, 6, 3.0]), Part.NONE),
            (right + np.array([[0, 4, 10], [3, 8, 85]]), 9.0, Part.NONE),
            (right + np.array([[3, 8, -8], [6, 20, -70]]), 10.5, Part.NONE),
            *((fork + np.array([[0, 0, 0], end]), 8.5, Part.NONE) for end in ([-62, 8, -8], [26, 26, 2])),
            (np.array([valve, fork]), 11.5, Part.PULMONARY_ARTERY),
            (self._aorta(descending_mm), 1.15 * chambers.root_mm, Part.AORTA),
        ]
        for line, radii_mm, part in tubes:
            canvas.tube(tissue, line, radii_mm + wall_mm, Part.NONE if wall_mm else part)

    def _paint_coronaries(self, canvas: Canvas) -> None:
        """Each in a sleeve of fat, which parts it from whatever it passes."""
        vessels = [*self.veins, *self.arteries.values()]
        for vessel in vessels:
            canvas.tube(Tissue.FAT, self.in_layout(vessel.points_mm[::2]), vessel.radii_mm[::2] + 2)
        for vessel in vessels if self._has_coronaries else self.veins:
            canvas.tube(Tissue.BLOOD, self.in_layout(vessel.points_mm), vessel.radii_mm)
