"""Following one vessel, by a beam search for the line with most contrast."""

from collections.abc import Callable

import numpy as np

from stillheart.anatomy.coronaries.lumen import Lumen, ring, units

Allowed = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Which steps, given as their ends and directions (n, 3), keep to a vessel's course."""

STEP_MM = 1.0
_BEAM = 14
_TURNS = (0.14, 0.33)  # radians a step; the sharper gives a bend of 3 mm radius, as at a fork
_TURN_COST = 0.5  # of contrast, for a squared radian
_SEEN = 0.2  # of the blood's signal: contrast above this lengthens a trace
_FAINT, _LONGEST_FAINT_MM = 0.1, 2.0  # a longer gap might lead into a vein


def trace(
    lumen: Lumen, starts_mm: np.ndarray, directions: np.ndarray, longest_mm: float, allowed: Allowed | None = None
) -> tuple[np.ndarray, float]:
    """The line (point, 3) from any of the starts (n, 3) that maximises sum (contrast - 0.2 - 0.5 turn^2), and that sum.

    It ends where the sum is greatest, and so where the vessel fades.
    """
    step_mm = STEP_MM * lumen.scale
    lines, sums, faint = starts_mm[:, None], np.zeros(len(starts_mm)), np.zeros(len(starts_mm))
    best = lines[0], 0.0
    turns = np.r_[0, np.repeat(_TURNS, 6)]
    for count in range(int(longest_mm / STEP_MM)):
        sideways = ring(directions)[:, np.r_[0, 0:12:2, 1:12:2]]
        onward = units(directions[:, None] + np.tan(turns)[:, None] * sideways).reshape(-1, 3)
        parent = np.repeat(np.arange(len(lines)), len(turns))
        ends = lines[parent, -1] + step_mm * onward
        contrast = (2 * lumen.contrast(ends, onward) + lumen.contrast(ends + 1.5 * step_mm * onward, onward)) / 3
        gaps = np.where((contrast < _FAINT) & (count > 2), faint[parent] + STEP_MM, 0)
        totals = sums[parent] + contrast - _SEEN - _TURN_COST * np.tile(turns, len(lines)) ** 2
        is_open = (gaps <= _LONGEST_FAINT_MM) & lumen.holds(ends) & ((lumen.in_chamber(ends) < 0.97) | (count < 5))
        is_open &= allowed(ends, onward) if allowed else True
        if count > 12:  # it must not come back on itself
            is_open &= np.linalg.norm(lines[parent, :-10] - ends[:, None], axis=2).min(1) > 4 * step_mm
        order = np.flatnonzero(is_open)[np.argsort(-totals[is_open])]
        # One for each small cell, or the beam would be spent on copies of one line.
        kept = order[np.sort(np.unique(np.rint(ends[order] / (0.45 * step_mm)), axis=0, return_index=True)[1])][:_BEAM]
        if not len(kept) or totals[kept[0]] < best[1] - 1:
            break
        lines, directions = np.concatenate([lines[parent[kept]], ends[kept, None]], 1), onward[kept]
        sums, faint = totals[kept], gaps[kept]
        best = max(best, (lines[0], float(sums[0])), key=lambda found: found[1])
    return best
