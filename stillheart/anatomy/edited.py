"""Outlines that a reader has drawn or corrected."""

import numpy as np
from scipy import ndimage, optimize

from stillheart.anatomy.frame import Frame
from stillheart.anatomy.outlines import Outlines, is_a_stack
from stillheart.anatomy.parts import Part

_SLICE_MM, _PIXEL_MM, _SIDE_MM = 3.0, 1.2, 190.0


def in_their_phases(labels: np.ndarray, cine: np.ndarray) -> np.ndarray:
    """Return labels (phase, z, y, x) for the whole cine. Of fewer, each goes where its blood is brightest."""
    if len(labels) == len(cine):
        return labels
    fits = []
    for own in labels:
        blood = own == Part.LEFT_VENTRICLE
        near = ndimage.binary_dilation(blood, np.ones((1, 3, 3)), 4)
        values = cine[:, near] - cine[:, near].mean(1, keepdims=True)
        fits.append(values[:, blood[near]].sum(1) / np.linalg.norm(values, axis=1).clip(1e-30))
    placed = np.zeros(cine.shape, np.uint8)
    placed[optimize.linear_sum_assignment(fits, maximize=True)[1]] = labels
    return placed


def as_outlines(labels: np.ndarray, frame: Frame) -> Outlines:
    """From labels (phase, z, y, x) on an image's own voxels. Those of a volume are cut into short-axis slices."""
    if is_a_stack(frame):
        return Outlines(labels, frame, np.zeros((0, 2, 3)), is_stack=True, is_edited=True)
    full = labels[np.count_nonzero(labels == Part.LEFT_VENTRICLE, (1, 2, 3)).argmax()]
    left_mm = frame.to_patient(np.argwhere(full >= Part.MUSCLE))
    ways = np.linalg.eigh(np.cov(left_mm.T))[1].T[::-1]  # the ventricle is longer than it is wide
    steps_mm = ways * np.array([_SLICE_MM, _PIXEL_MM, _PIXEL_MM])[:, None]
    shape = tuple(round(_SIDE_MM / mm) for mm in (_SLICE_MM, _PIXEL_MM, _PIXEL_MM))
    slices = Frame(shape, frame.middle_of(full > 0), steps_mm)
    return Outlines(
        np.array([slices.sampled(own, frame, 0) for own in labels]), slices, np.zeros((0, 2, 3)), is_edited=True
    )
