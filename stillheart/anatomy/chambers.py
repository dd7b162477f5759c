"""Finding the chambers and great vessels in a volume, coarsely."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from stillheart.anatomy.frame import Frame, largest_piece
from stillheart.anatomy.networks import SIDE_STEP, VOLUME_VOXEL_MM, volume_probabilities
from stillheart.anatomy.parts import Part

_SIDE, _WIDEST = 48, 80
_USUAL_ML = 650.0  # all parts of an adult's heart
_ADULT_FOV_MM = 190.0
_LEAST_SURE, _SURE = 0.7, 0.8
_LEFT = [Part.MUSCLE, Part.LEFT_VENTRICLE]


@dataclass
class Chambers:
    probabilities: np.ndarray
    """(z, y, x, part)."""
    frame: Frame

    @property
    def scale(self) -> float:
        """1 for an adult."""
        return float(self.frame.voxel_mm[0] / VOLUME_VOXEL_MM)

    def mask(self, *parts: Part) -> np.ndarray:
        return largest_piece(np.isin(self.probabilities.argmax(-1), parts))

    @property
    def sureness(self) -> float:
        """The mean probability of the chosen part over the heart, or 0 if one of the chambers is missing."""
        parts = self.probabilities.argmax(-1)
        sizes = np.bincount(parts.ravel(), minlength=len(Part))
        has_chambers = sizes[Part.RIGHT_VENTRICLE : Part.LEFT_ATRIUM + 1].min() > 100
        return float(self.probabilities.max(-1)[parts > 0].mean()) if has_chambers else 0.0

    def long_axis_mm(self) -> tuple[np.ndarray, np.ndarray]:
        """The tip of the apex, and the middle of the mitral valve."""
        ventricle, atrium = self.mask(*_LEFT), self.mask(Part.LEFT_ATRIUM)
        blood, beyond = (ndimage.gaussian_filter(1.0 * m, 1.2) for m in (self.mask(Part.LEFT_VENTRICLE), atrium))
        valve_mm = self.frame.middle_of(blood * beyond + 1e-9 * atrium)
        points_mm = self.frame.to_patient(np.argwhere(ventricle))
        heights_mm = (points_mm - valve_mm) @ (points_mm.mean(0) - valve_mm)
        return points_mm[heights_mm >= np.percentile(heights_mm, 98)].mean(0), valve_mm


def find_chambers(
    volume: np.ndarray, frame: Frame, seed_mm: np.ndarray | None = None, is_oriented: bool = True
) -> Chambers | None:
    """In magnitudes (z, y, x). The first look is at everything, and the second at the heart, scaled to an adult's.

    If the frame's directions mean nothing, every way of laying the volume on the patient's axes is tried.
    """
    extent_mm = (frame.voxel_mm * frame.shape) @ np.abs(frame.steps_mm / frame.voxel_mm[:, None])
    turns = np.eye(3)[None] if is_oriented else Rotation.create_group("O").as_matrix()
    found: list[Chambers] = []
    for scale in dict.fromkeys([min(float(extent_mm.max()) / _ADULT_FOV_MM, 1), 0.6 if seed_mm is None else 1]):
        if max((own.sureness for own in found), default=0) > _SURE:
            break
        wide = np.ceil(extent_mm[::-1] / (scale * VOLUME_VOXEL_MM * SIDE_STEP)).astype(int) * SIDE_STEP
        shape = tuple(wide.clip(_SIDE, _WIDEST).tolist()) if is_oriented and seed_mm is None else (_SIDE,) * 3
        middle_mm = frame.centre_mm if seed_mm is None else seed_mm
        steps_mm = scale * VOLUME_VOXEL_MM * turns[:, ::-1]
        first = max((look(volume, frame, Frame(shape, middle_mm, own)) for own in steps_mm), key=lambda c: c.sureness)
        if (heart := first.mask(*list(Part)[1:])).any():
            size = np.clip(np.cbrt(heart.sum() * first.frame.voxel_ml / _USUAL_ML), 0.75 * scale, 1.25 * scale)
            steps_mm = first.frame.steps_mm * size / scale
            found.append(look(volume, frame, Frame((_SIDE,) * 3, first.frame.middle_of(heart), steps_mm)))
    best = max(found, key=lambda own: own.sureness, default=None)
    return best if best and best.sureness > _LEAST_SURE else None


def look(volume: np.ndarray, frame: Frame, at: Frame) -> Chambers:
    return Chambers(volume_probabilities(at.sampled(*frame.averaged(volume, float(at.voxel_mm[0])))[None])[0], at)
