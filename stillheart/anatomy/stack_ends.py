"""Which slices of a short-axis stack hold ventricle, and whether the stack holds all of it.

Labels are (phase, z, y, x). Schulz-Menger et al., J Cardiovasc Magn Reson 2020;22:19.
"""

import numpy as np
from scipy import ndimage

from stillheart.anatomy.parts import Part

# Experts count a basal slice if muscle lines half of its blood, and the model takes some atrial wall for muscle.
_LINED, _LINED_DOUBT = 0.6, 0.15
# A stack does not show the tricuspid valve. A normal one's ring sinks by a sixth of the ventricle's length while the
# slices below it lose 45% of their area. A weak ventricle keeps more of the descent than of that loss, hence a root.
_DESCENT, _DESCENT_DOUBT = 0.26, 0.07
_NO_APEX = 0.65
_WIDE_APEX = 0.42  # of the largest area; beyond such a slice lies a twentieth of an ellipsoid


def base_last(labels: np.ndarray) -> np.ndarray:
    """Return a view in which z runs from the apex to the base, which is the heavier end."""
    areas = np.count_nonzero(labels, (0, 2, 3))
    filled = np.flatnonzero(areas)
    return labels[:, ::-1] if len(filled) and np.average(filled, None, areas[filled]) < filled.mean() else labels


def clear_the_atria(labels: np.ndarray, leaning: float = 0) -> None:
    """In place. `leaning`, from -1 to 1, spans how sparingly readers count the slices at the valves."""
    labels = base_last(labels)
    tops = [_clear_the_left(phase, _LINED + leaning * _LINED_DOUBT) for phase in labels]
    right = np.count_nonzero(labels == Part.RIGHT_VENTRICLE, (2, 3))
    below = right[:, : max(min(tops) - 1, 1)].sum(1)
    full = int(below.argmax())
    length = np.count_nonzero(labels[full].any((1, 2)))
    descents = length * (_DESCENT + leaning * _DESCENT_DOUBT) * np.sqrt(1 - below / max(below[full], 1))
    for phase, descent in zip(labels, descents, strict=True):
        atrial = phase[max(round(tops[full] - descent), 0) :]
        atrial[atrial == Part.RIGHT_VENTRICLE] = Part.NONE


def _clear_the_left(labels: np.ndarray, least_lined: float) -> int:
    """For one phase. Returns the first slice beyond the base."""
    labels[~(labels >= Part.MUSCLE).any((1, 2))], top = Part.NONE, 0
    for z in np.flatnonzero((labels == Part.LEFT_VENTRICLE).any((1, 2))):
        (box,) = ndimage.find_objects(1 * (labels[z] > 0))
        plane = labels[z][tuple(slice(max(span.start - 2, 0), span.stop + 2) for span in box)]
        plane[blood := ndimage.binary_fill_holes(plane == Part.LEFT_VENTRICLE)] = Part.LEFT_VENTRICLE
        rim = plane[ndimage.binary_dilation(blood) & ~blood]
        top = int(z) + 1 if len(rim) and np.mean(rim == Part.MUSCLE) >= least_lined else top
    labels[top:] = Part.NONE
    return top


def coverage(labels: np.ndarray, has_signal: np.ndarray) -> tuple[str, str]:
    """Return why the stack cannot give volumes, and why it may miss the base. `has_signal` is (phase, z)."""
    filled, scanned = np.flatnonzero(labels.any((0, 2, 3))), np.flatnonzero(has_signal.any(0))
    if not len(filled):
        return "", ""
    near = np.arange(max(filled[0] - 1, scanned[0]), min(filled[-1] + 1, scanned[-1]) + 1)
    for phase, z in np.argwhere(~has_signal[:, near]):
        return f"slice {near[z] + 1} is missing or blank in phase {phase + 1}", ""
    areas = np.count_nonzero(base_last(labels[:, scanned[0] : scanned[-1] + 1]) == Part.LEFT_VENTRICLE, (2, 3))
    full = areas[areas.sum(1).argmax()]
    is_blunt = full[-1] and full[np.flatnonzero(full)[0]] > _NO_APEX * full.max()  # so the cut end may be the apex
    if is_blunt or full[0] > _WIDE_APEX * full.max():
        return "the stack ends before the apex", ""
    when = "in every phase" if areas[:, -1].all() else "at end-diastole"
    return "", f"the stack may miss the base: its last slice is still ventricle {when}" * bool(full[-1])
