"""The planes of the standard views, from the outlines."""

from dataclasses import dataclass

import numpy as np

from stillheart.anatomy.outlines import Outlines
from stillheart.anatomy.parts import Part

_TOWARDS_MARGIN = 0.25  # radians; a plane through the right ventricle's middle would cut the aortic root
_OUTFLOW = np.radians(50)  # from the right ventricle towards the head, where no root is seen


@dataclass
class Axes:
    """Places and unit directions in LPS."""

    apex_mm: np.ndarray
    valve_mm: np.ndarray
    root_mm: np.ndarray
    to_right_ventricle: np.ndarray
    """Across the long axis."""
    to_outflow: np.ndarray

    @property
    def to_septum(self) -> np.ndarray:
        """Towards its middle, which lies a little nearer to the outflow than the four-chamber plane."""
        sideways = _unit(self.to_outflow - (self.to_outflow @ self.to_right_ventricle) * self.to_right_ventricle)
        return _unit(self.to_right_ventricle + _TOWARDS_MARGIN * sideways)

    @property
    def up(self) -> np.ndarray:
        """From the apex to the base."""
        return _unit(self.valve_mm - self.apex_mm)

    def long_axis_normals(self) -> dict[str, np.ndarray]:
        """Of the two-, three- and four-chamber planes."""
        across = {"3CH": self.to_outflow, "4CH": self.to_right_ventricle}
        return {"2CH": self.to_right_ventricle} | {name: np.cross(self.up, way) for name, way in across.items()}


def axes_of(outlines: Outlines, phase: int = 0) -> Axes | None:
    """None without both ventricles."""
    labels, frame, chambers = outlines.labels[phase], outlines.frame, outlines.chambers
    blood, right = labels == Part.LEFT_VENTRICLE, labels == Part.RIGHT_VENTRICLE
    filled = np.flatnonzero(blood.any((1, 2)))
    if len(filled) < 3 or not right.any():
        return None
    if chambers:
        apex_mm, valve_mm = chambers.long_axis_mm()
    else:  # the apex is the narrower end
        ends = sorted((filled[:2], filled[-2:]), key=lambda planes: blood[planes].sum())
        apex_mm, valve_mm = (frame.middle_of(blood * np.isin(range(len(blood)), own)[:, None, None]) for own in ends)
        apex_mm, valve_mm = (
            end + frame.voxel_mm[0] * _unit(end - other) for end, other in ((apex_mm, valve_mm), (valve_mm, apex_mm))
        )
    up = _unit(valve_mm - apex_mm)

    def across(place_mm: np.ndarray) -> np.ndarray:
        return _unit(place_mm - valve_mm - ((place_mm - valve_mm) @ up) * up)

    to_right = across(frame.middle_of(right))
    sideways = np.cross(up, to_right)
    if chambers and (root := chambers.mask(Part.AORTIC_ROOT)).any():
        root_mm = chambers.frame.middle_of(root)
        sideways *= np.sign(sideways @ across(root_mm)) or 1
    else:
        sideways *= np.sign(sideways[2]) or 1
        root_mm = valve_mm + 25 * (np.cos(_OUTFLOW) * to_right + np.sin(_OUTFLOW) * sideways + 0.5 * up)
    return Axes(apex_mm, valve_mm, root_mm, _unit(to_right - _TOWARDS_MARGIN * sideways), across(root_mm))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)
