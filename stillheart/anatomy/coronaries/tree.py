"""The four main arteries, each named by the groove that it takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import interpolate, spatial

from stillheart.anatomy.chambers import Chambers
from stillheart.anatomy.coronaries.lumen import Lumen, tangents, units
from stillheart.anatomy.coronaries.ostia import Root, ostia, root_of
from stillheart.anatomy.coronaries.tracing import STEP_MM, Allowed, before_a_vein, branch, trace
from stillheart.anatomy.parts import Part
from stillheart.compute import in_parallel

NAMES = ("RCA", "LM", "LAD", "LCX")
_LONGEST_MM, _SHORTEST_MM = 150.0, 12.0
_MAIN_MM = 16.0  # few left mains are longer
_LAD_CIRCLING, _LCX_CIRCLING = 0.6, 0.15  # the most, and the least, of a step that goes round the long axis
_LAD_FALL = 0.4  # a step that goes down by this share may go round by more, as a bend does
_SHARPNESS_MM = 40.0  # the papers' usual stretch


@dataclass
class Artery:
    points_mm: np.ndarray
    """(point, 3) in LPS, from its origin."""
    sharpness_percent: float

    @property
    def length_mm(self) -> float:
        return float(np.linalg.norm(np.diff(self.points_mm, axis=0), axis=1).sum())


@dataclass
class Tree:
    root: Root
    arteries: dict[str, Artery]
    """Those of `NAMES` that were found."""


def find_tree(lumen: Lumen, chambers: Chambers, guides: Mapping[str, np.ndarray] | None = None) -> Tree | None:
    """None without an aortic root. `guides` are a user's points (point, 3) along an artery, from its origin."""
    if (root := root_of(chambers)) is None:
        return None
    apex_mm, valve_mm = chambers.long_axis_mm()
    up, scale = units(valve_mm - apex_mm), lumen.scale
    right_mm = chambers.frame.middle_of(chambers.mask(Part.RIGHT_VENTRICLE, Part.RIGHT_ATRIUM))
    # Around the long axis, the right heart comes first, then the root, and then the circumflex's groove.
    around = up * np.sign(np.cross(right_mm - valve_mm, root.centre_mm - valve_mm) @ up)

    lines: dict[str, np.ndarray] = {}
    starts = [ostium.line_mm for ostium in ostia(lumen, root)]
    is_right = [(line[-1] - root.centre_mm) @ units(right_mm - valve_mm) > 0 for line in starts]
    if (first := next(compress(starts, is_right), None)) is not None:
        way = units(first[3:4] - first[:1])
        lines["RCA"] = trace(lumen, first[:1], way, _LONGEST_MM, lambda at, _: (at - valve_mm) @ up > -45 * scale)[0]
    for line in compress(starts, np.logical_not(is_right)):
        # An anomalous right coronary hugs the root, and can be entered half-way and followed back to the left.
        if not lines or np.median(spatial.KDTree(lines["RCA"]).query(line)[0]) > 2 * scale:
            lines |= _left_tree(lumen, line[:1], units(line[3:4] - line[:1]), valve_mm, up, around)
            break
    lines |= {name: _guided(lumen, points_mm) for name, points_mm in (guides or {}).items()}
    least = {name: 4 if name == "LM" else _SHORTEST_MM / STEP_MM for name in NAMES}
    centred = {name: lumen.centred(lines[name]) for name in NAMES if len(lines.get(name, ())) >= least[name]}
    centred = {name: line if name in (guides or {}) else before_a_vein(lumen, line) for name, line in centred.items()}
    return Tree(
        root,
        {n: Artery(line, lumen.sharpness_percent(line[: int(_SHARPNESS_MM / STEP_MM)])) for n, line in centred.items()},
    )


def _left_tree(
    lumen: Lumen, start_mm: np.ndarray, way: np.ndarray, valve_mm: np.ndarray, up: np.ndarray, around: np.ndarray
) -> dict[str, np.ndarray]:
    """One trace must go down towards the apex, and another round the mitral valve."""

    def circling(at_mm: np.ndarray, ways: np.ndarray) -> np.ndarray:
        return np.vecdot(ways, units(np.cross(around, at_mm - valve_mm)))

    rules: tuple[Allowed, Allowed] = (
        lambda at, ways: (ways @ up < 0.15) & (circling(at, ways) < _LAD_CIRCLING) | (ways @ up < -_LAD_FALL),
        lambda at, ways: (circling(at, ways) > _LCX_CIRCLING) & ((at - valve_mm) @ up > -24 * lumen.scale),
    )
    stem_mm = trace(lumen, start_mm, way, _MAIN_MM)[0]
    branches = in_parallel(lambda rule: branch(lumen, stem_mm, _LONGEST_MM, rule), rules)
    down, round_ = (np.vstack([stem_mm[:fork], line]) for fork, line in branches)
    return _forked(down, round_, lumen.scale)


def _forked(descending: np.ndarray, circling: np.ndarray, scale: float) -> dict[str, np.ndarray]:
    """The left main is what two traces share. If they do not part, only the longer is believed."""
    shared = min(len(descending), len(circling))
    is_apart = np.linalg.norm(descending[:shared] - circling[:shared], axis=1) > 2 * scale
    if is_apart.any():
        fork = max(int(is_apart.argmax()) - 2, 1)
        return {"LM": descending[: fork + 1], "LAD": descending[fork:], "LCX": circling[fork:]}
    name, line = ("LAD", descending) if len(descending) >= len(circling) else ("LCX", circling)
    return {"LM": line[: (fork := min(shared, 11))], name: line[fork - 1 :]}


def _guided(lumen: Lumen, points_mm: np.ndarray) -> np.ndarray:
    """Through a user's points, and on from the last."""
    along_mm = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points_mm, axis=0), axis=1).clip(1e-3))]
    places_mm = np.linspace(0, along_mm[-1], int(along_mm[-1] / (STEP_MM * lumen.scale)) + 2)
    line = lumen.centred(interpolate.CubicSpline(along_mm, points_mm, bc_type="natural")(places_mm))
    return np.vstack([line[:-1], trace(lumen, line[-1:], tangents(line)[-1:], _LONGEST_MM)[0]])
