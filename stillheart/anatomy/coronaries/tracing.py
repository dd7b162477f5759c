"""Following one vessel, by a beam search for the line with most contrast."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from stillheart.anatomy.coronaries.lumen import Lumen, ring, tangents, units

Allowed = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Which steps, given as their ends and directions (n, 3), keep to a vessel's course."""

STEP_MM = 1.0
_BEAM, _BRANCHES = 14, 3
_TURNS = (0.14, 0.33)  # radians a step; the sharper gives a bend of 3 mm radius, as at a fork
_SHARPEST, _DIMMEST = 1.35, 0.6  # radians in 5 mm; and of the last 5 mm's signal
_NARROWED, _STRAIGHT = 0.15, 0.7  # the contrast and the radians with which a dark spot is still the same vessel
_BRIGHTEST = 1.25  # of the last 25 mm's signal. Arteries taper, so a fuller vessel is a vein
_FULLER, _BEFORE_MM, _AFTER_MM = 1.6, 25, 12  # an artery's middle varies by up to 1.4 with its course
_TURN_COST = 0.5  # of contrast, for a squared radian
_SEEN = 0.2  # of the blood's signal: contrast above this lengthens a trace
_FAINT_STEPS = 6
_PLAIN = 0.4  # so much contrast overrules the coarse model's word that this is a chamber
_FAINT, _LONGEST_FAINT_MM = 0.1, 2.0  # a longer gap might lead into a vein


def branch(lumen: Lumen, stem_mm: np.ndarray, longest_mm: float, allowed: Allowed) -> tuple[int, np.ndarray]:
    """The best vessel that leaves a line (point, 3) at any angle, and the index of the point where it does."""
    ways = units(np.indices((5, 5, 5)).reshape(3, -1).T - 2.0)
    ways = np.unique(ways[ways.any(1)].round(6), axis=0)
    forks, ways = np.repeat(np.arange(len(stem_mm)), len(ways)), np.tile(ways, (len(stem_mm), 1))
    ahead_mm = stem_mm[forks, None] + lumen.scale * np.array([1.5, 3, 4.5])[:, None] * ways[:, None]
    is_apart = np.linalg.norm(ahead_mm[:, -1, None] - stem_mm, axis=2).min(1) > 2.8 * lumen.scale
    chosen = np.flatnonzero((forks > 2) & is_apart & allowed(ahead_mm[:, -1], ways) & (lumen.at(ahead_mm).min(1) > 0.5))
    best, fork = (stem_mm[-1:], 0.0), len(stem_mm) - 1
    scores = lumen.contrast(ahead_mm[chosen, -1], ways[chosen]) if len(chosen) else np.zeros(0)
    for _ in range(_BRANCHES if len(chosen) else 0):
        if scores.max() < _SEEN:
            break
        own = chosen[scores.argmax()]
        scores[np.linalg.norm(ahead_mm[chosen, -1] - ahead_mm[own, -1], axis=1) < 2.5 * lumen.scale] = 0
        line, evidence = trace(lumen, ahead_mm[[own], 0], ways[[own]], longest_mm, allowed)
        if evidence > best[1]:
            best, fork = (np.vstack([stem_mm[forks[own]], line]), evidence), int(forks[own])
    return fork, best[0]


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
        is_outside = lumen.in_chamber(ends) < 0.97
        is_open = (gaps <= _LONGEST_FAINT_MM) & lumen.holds(ends) & (is_outside | (contrast > _PLAIN) | (count < 5))
        is_open &= allowed(ends, onward) if allowed else True
        if count > 4:  # a sudden bend or a dark spot is a jump to another vessel
            before = lines[:, -6:]
            ahead = np.vecdot(units(before[:, 1] - before[:, 0])[parent], onward)
            is_open &= ahead > np.cos(_SHARPEST)
            signal, past = lumen.at(ends), lumen.at(lines[:, -25:])
            is_narrowing = (contrast > _NARROWED) & (ahead > np.cos(_STRAIGHT))
            is_open &= (signal > _DIMMEST * np.minimum(past[:, -6:].mean(1), 1)[parent]) | is_narrowing
            is_open &= (signal < _BRIGHTEST * np.percentile(past, 70, axis=1)[parent]) | (count < 25)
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
    return _while_seen(lumen, best[0]), best[1]


def before_a_vein(lumen: Lumen, centred_mm: np.ndarray) -> np.ndarray:
    """A trace can enter a vein along its dim edge. Only the centred line shows that the vessel has become fuller."""
    signal = lumen.at(centred_mm)
    for step in range(_BEFORE_MM, len(signal) - _AFTER_MM):
        if np.median(signal[step : step + _AFTER_MM]) > _FULLER * np.median(signal[step - _BEFORE_MM : step]):
            return centred_mm[:step]
    return centred_mm


def _while_seen(lumen: Lumen, line_mm: np.ndarray) -> np.ndarray:
    """Beyond a faint stretch, a good one may belong to another vessel."""
    if len(line_mm) <= _FAINT_STEPS:
        return line_mm
    is_faint = ndimage.uniform_filter1d(lumen.contrast(line_mm, tangents(line_mm)), _FAINT_STEPS) < _SEEN
    is_faint[:_FAINT_STEPS] = False
    return line_mm[: is_faint.argmax()] if is_faint.any() else line_mm
