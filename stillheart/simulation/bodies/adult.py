"""How an adult's body bends with the breath, and where the beat takes its parts. Patient coordinates: LPS, mm.

A field u says where the tissue at r has come from: it lay at r - u(r).
"""

import numpy as np

from stillheart.simulation.bodies.cine_body import CineBody
from stillheart.simulation.bodies.drawn_body import DrawnBody
from stillheart.simulation.bodies.labelled_body import LabelledBody
from stillheart.simulation.bodies.tissues import Body, smooth_step, trunk_depth_mm
from stillheart.simulation.subject import Subject

_NODE_STEP = 0.05  # of the cavity's semi-axes


class Adult:
    def __init__(self, subject: Subject) -> None:
        self.subject, random = subject, subject.random("bending")
        self.body: Body = (LabelledBody if subject.labels else CineBody if subject.cine else DrawnBody)(subject)
        self._marks, self.heart_mm = self.body.landmarks, self.body.landmarks.heart_mm
        depth = float(np.linalg.norm(subject.excursion_mm)) / 10 / subject.size
        turn, shear = np.cross(np.eye(3), random.uniform(-0.05, 0.05, 3)), random.uniform(-0.015, 0.015, (3, 3))
        self._strain = depth * (turn + shear + shear.T + np.diag([-0.015, -0.015, 0]))
        self._lift_mm = depth * subject.size * np.array([0, -1, 0.5]) * random.uniform(1.5, 3.5)

    def breath_mm(self, points_mm: np.ndarray, inspiration: float) -> np.ndarray:
        """u (..., 3). The diaphragm pulls the lower organs furthest, and they slide past a wall that only lifts."""
        marks, size = self._marks, self.subject.size
        offset, in_trunk = (points_mm - self.heart_mm) / size, points_mm - marks.torso_mm
        under_mm = trunk_depth_mm(in_trunk[..., 0], in_trunk[..., 1], marks.torso_radii_mm) - marks.wall_mm
        below = smooth_step((-offset[..., 2] - 30) / 40)
        is_free = smooth_step(under_mm / size / (16 - 10 * below))
        is_free *= 1 - smooth_step((in_trunk[..., 1] / marks.torso_radii_mm[1] - 0.15) / 0.3) * np.exp(
            -((in_trunk[..., 0] / size / 45) ** 2)
        )  # the spine and the aorta stay
        pull = 1 - 0.65 * np.tanh(offset[..., 2:] / 110)
        near_heart = np.exp(-((np.linalg.norm(offset, axis=-1, keepdims=True) / 125) ** 4))
        organs = pull * self.subject.excursion_mm + near_heart * size * offset @ self._strain * (
            0.7 + 0.3 * inspiration
        )
        wall = smooth_step(0.4 - in_trunk[..., 1:2] / marks.torso_radii_mm[1] * 0.6) * self._lift_mm
        return inspiration * (wall + is_free[..., None] * (organs - wall))

    def left_ventricle_ml(self, contraction: np.ndarray | float) -> np.ndarray:
        """Counted, since the cavity is bent out of true: it empties by about the subject's ejection fraction."""
        node_ml = _NODE_STEP**3 * abs(np.linalg.det(self._marks.cavity_axes_mm)) / 1000
        return np.vectorize(lambda state: len(self.cavity_points_mm(state)))(contraction) * node_ml

    def right_ventricle_ml(self, contraction: float) -> float:
        """Counted. Only a shaped heart has one."""
        assert isinstance(self.body, DrawnBody)
        assert self.body.heart is not None
        step_mm = 2.5 * self.subject.size
        points_mm = self.heart_mm + step_mm * np.mgrid[-32:32, -32:32, -32:32].reshape(3, -1).T
        inside = self.body.heart.ventricles(self.body.laid_out(points_mm - self.body.beat_mm(points_mm, contraction)))[
            1
        ]
        return float(inside.sum() * step_mm**3 / 1000)

    def arteries_mm(self, contraction: float, with_veins: bool = False) -> dict[str, np.ndarray]:
        """Of a shaped heart: RCA, LM, LAD and LCX as centre lines (point, 3) from their origins, at end-expiration."""
        body = self.body
        assert isinstance(body, DrawnBody)
        assert body.heart is not None
        heart = body.heart
        vessels = heart.arteries | {f"vein {n}": vein for n, vein in enumerate(heart.veins) if with_veins}
        return {
            name: self._carried(body.placed(heart.in_layout(v.points_mm)), contraction) for name, v in vessels.items()
        }

    def cavity_points_mm(self, contraction: float) -> np.ndarray:
        """(point, 3), evenly spread over the left ventricle at end-expiration."""
        nodes = np.mgrid[(slice(-1.4, 1.4, _NODE_STEP),) * 3].reshape(3, -1).T
        points_mm = self._marks.ventricle_mm + nodes @ self._marks.cavity_axes_mm
        return points_mm[self.body.in_cavity(points_mm - self.body.beat_mm(points_mm, contraction))]

    def left_ventricle_mm(self, contraction: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At end-expiration: the centre, and the semi-axes (axis, 3) of the cavity and of the outer wall."""
        centre = self._marks.ventricle_mm
        cavity, wall = (
            (self._carried(centre + axes, contraction) - self._carried(centre - axes, contraction)) / 2
            for axes in (self._marks.cavity_axes_mm, self._marks.wall_axes_mm)
        )
        return self._carried(centre[None], contraction)[0], cavity, wall

    def coronaries_mm(self, contraction: float) -> dict[str, np.ndarray]:
        """Centre lines (point, 3) at end-expiration."""
        return {name: self._carried(line, contraction) for name, line in self._marks.coronaries_mm.items()}

    def _carried(self, points_mm: np.ndarray, contraction: float) -> np.ndarray:
        moved = points_mm
        for _ in range(40):
            moved = moved + 0.4 * (points_mm + self.body.beat_mm(moved, contraction) - moved)
        return moved
