"""What happens in a heart's blood that no warp does: valves open, blood flows in, and trabeculae close up.

A cardiac state is the share of the stroke volume that has left, from 0 to 1. It is negative while the heart ejects.
"""

from dataclasses import dataclass

import numpy as np

from stillheart.simulation.bodies.canvas import depth_in, length
from stillheart.simulation.bodies.shaped_heart import ShapedHeart
from stillheart.simulation.bodies.tissues import smooth_step

_MUSCLE, _LEAFLET = 0.36, 0.45  # where blood is 1
_LEAFLET_MM = 2.2  # as thick as one looks, with the slow blood on it
_SHUT_DEGREES, _OPEN_DEGREES = 18, 78  # from the valve's plane
_JET, _EDDIES = 0.2, 0.1  # at peak flow, as shares of the blood's brightness
_EDDY_MM = 22.0


@dataclass
class _Valve:
    centre_mm: np.ndarray
    downstream: np.ndarray
    radius_mm: float
    is_outlet: bool


class Interior:
    """At some points (point, 3) of the layout that lie in blood at end-diastole. The beat's warp moves them later."""

    def __init__(self, heart: ShapedHeart, layout_mm: np.ndarray, edge_mm: float, random: np.random.Generator) -> None:
        """`edge_mm` is the width of a voxel."""
        self._heart, self._edge_mm, chambers = heart, edge_mm, heart.chambers
        self._points = points = heart.on_own_axes(layout_mm)
        self._cavity_mm, outer_mm = chambers.left_ventricle(points)
        self._right_mm = np.where(outer_mm < 0, chambers.right_hull(points), np.float32(-9))
        apex, base = np.array([0, 0, -1.0]), np.array([0, 0, chambers.base_mm])
        self._valves = [
            _Valve(base, apex, float(chambers.cavity_radius_mm(base[2:])[0]), False),
            _Valve(chambers.tricuspid_mm, apex, 6 + 0.36 * chambers.right_width_mm, False),
            _Valve(chambers.aortic_valve_mm, chambers.root_axis, chambers.root_mm + 1, True),
        ]
        waves = random.normal(0, 2 * np.pi / _EDDY_MM / np.sqrt(3), (3, 8)).astype(np.float32)
        self._eddy_phases = points @ waves + random.uniform(0, 2 * np.pi, 8).astype(np.float32)

    def brightness(self, state: float, ejection_fraction: float, plateau: float) -> np.ndarray:
        """(point,), where still blood is 1."""
        flow, values = _flow(state, plateau), np.ones(len(self._points), np.float32)
        eddies = np.sin(self._eddy_phases + np.float32(9 * state)).sum(1) / 2
        leaflets_mm = []
        for valve in self._valves:
            offset = self._points - valve.centre_mm.astype(np.float32)
            along = offset @ valve.downstream.astype(np.float32)
            across = length(offset - along[:, None] * valve.downstream.astype(np.float32))
            own_flow = max(-flow if valve.is_outlet else flow, 0)
            near = np.exp(-np.square((along - 18) / 28))
            jet, wake = (near * np.exp(-np.square(across / (share * valve.radius_mm))) for share in (0.5, 1.2))
            values += own_flow * (_JET * jet + _EDDIES * wake * eddies)
            drifts_open = 0.4 * (0 < state < 1 and not valve.is_outlet)  # as between rapid filling and the atria's push
            reach_mm = valve.radius_mm * (1.05 + 0.2 * offset[:, 1] / (across + 1e-3))  # the front leaflet is longer
            leaflets_mm.append(_leaflet_mm(along, across, valve.radius_mm, reach_mm, max(own_flow**0.5, drifts_open)))
        values += self._cover(np.max(leaflets_mm, axis=0)) * (_LEAFLET - values)
        return values + self._cover(self._muscle_mm(abs(state) * ejection_fraction)) * (_MUSCLE - values)

    def _muscle_mm(self, emptied: float) -> np.ndarray:
        """The warp narrows all within the cavity alike, but muscle keeps its volume, so it swells here."""
        heart, points = self._heart, self._points
        depths_mm = [
            heart.trabeculae(points, self._cavity_mm, 0, emptied),
            heart.trabeculae(points, self._right_mm, 1, emptied),
        ]
        for line_mm, radii_mm in heart.papillary_muscles:
            for n in range(len(line_mm) - 1):
                middle, half = ((line_mm[n + 1] + sign * line_mm[n]).astype(np.float32) / 2 for sign in (1, -1))
                radius_mm = radii_mm[n : n + 2].mean() / np.sqrt(1 - 0.8 * emptied)
                depths_mm.append(depth_in(points - middle, half[None], float(radius_mm)))
        return np.asarray(np.max(depths_mm, axis=0))

    def _cover(self, depth_mm: np.ndarray) -> np.ndarray:
        return (depth_mm / self._edge_mm + 0.5).clip(0, 1).astype(np.float32)


def _flow(state: float, plateau: float) -> float:
    """From -1 at peak ejection to 1 in rapid filling. The atria's push has 0.6."""
    if state < 0:
        return -float(np.sin(np.pi * -state)) * (state > -1)
    rapid, atrial = np.sin(np.pi * (state - plateau) / (1 - plateau)), 0.6 * np.sin(np.pi * state / plateau)
    return float(smooth_step(np.array(rapid if state > plateau else atrial)))


def _leaflet_mm(
    along_mm: np.ndarray, across_mm: np.ndarray, radius_mm: float, reach_mm: np.ndarray, opening: float
) -> np.ndarray:
    """The depth inside a cone that is hinged on the valve's ring, and swings downstream as `opening` goes to 1."""
    angle = np.radians(_SHUT_DEGREES + opening * (_OPEN_DEGREES - _SHUT_DEGREES))
    cosine, sine, inward_mm = float(np.cos(angle)), float(np.sin(angle)), radius_mm - across_mm
    on_leaflet_mm = (inward_mm * cosine + along_mm * sine).clip(0, reach_mm)
    return _LEAFLET_MM / 2 - np.hypot(inward_mm - on_leaflet_mm * cosine, along_mm - on_leaflet_mm * sine)
