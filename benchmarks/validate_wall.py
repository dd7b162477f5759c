"""Each segment's thickness in simulated adults, as volumes and as stacks, and a wall that does not thicken."""

import numpy as np
from scipy import ndimage

from benchmarks.harness import state
from stillheart.anatomy.axes import axes_of
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.outlines import Outlines, outline
from stillheart.anatomy.parts import Part
from stillheart.anatomy.segments import wall_thickness_mm
from stillheart.simulation.bodies.drawn_body import DrawnBody
from stillheart.simulation.bodies.tissues import signals
from stillheart.simulation.subject import Subject

SEEDS = range(900, 906)
_VOXEL_MM, _SIDE, _SLICE_VOXELS = 1.6, 120, 5


def painted(subject: Subject, emptied: float, is_stack: bool) -> tuple[np.ndarray, np.ndarray, Frame, Frame]:
    """Return an image with blur and noise, the true labels on the short axis, and the frame of each."""
    body = DrawnBody(subject, 0.6, emptied)
    assert body.heart is not None
    centre_mm = body.placed(body.heart.in_layout(np.array([-12.0, 0, -30])))
    axial = Frame((_SIDE,) * 3, centre_mm, _VOXEL_MM * body.heart.chambers.axes[::-1])
    frame = axial if is_stack else Frame.upright(axial.shape, centre_mm, _VOXEL_MM)
    parts = body.painted(axial.shape, centre_mm, axial.steps_mm).parts
    image = ndimage.gaussian_filter(
        abs(body.painted(frame.shape, centre_mm, frame.steps_mm, signals(subject)).image), 0.6
    )
    image += 0.03 * image.max() * np.random.default_rng(0).normal(size=image.shape)
    image, frame = frame.averaged(image, _VOXEL_MM) if not is_stack else _as_a_stack(image, frame)
    return abs(image), parts * (parts <= Part.LEFT_VENTRICLE), frame, axial


def _as_a_stack(image: np.ndarray, frame: Frame) -> tuple[np.ndarray, Frame]:
    slices = image.reshape(-1, _SLICE_VOXELS, *image.shape[1:]).mean(1)
    middle_mm = frame.centre_mm + frame.steps_mm[0] * (_SLICE_VOXELS - 1) / 2
    return slices, Frame(slices.shape, middle_mm, frame.steps_mm * [[_SLICE_VOXELS], [1], [1]])


def walls_mm(outlines: Outlines | None) -> np.ndarray:
    """(phase, segment)."""
    assert outlines is not None
    axes = axes_of(outlines)
    assert axes is not None
    return np.array([wall_thickness_mm(labels, outlines.frame, axes) for labels in outlines.labels])


def main() -> None:
    for kind, is_stack in (("volumes", False), ("stacks", True)):
        misses_mm, are_placed = [], []
        for seed in SEEDS:
            subject = Subject(seed=seed, anatomy="adult")
            (full, labels, frame, axial), (empty, *_) = (painted(subject, own, is_stack) for own in (0, 0.6))
            truth = Outlines(labels[None], axial, np.zeros(0))
            axes = axes_of(truth)
            assert axes is not None
            front = axes.to_outflow - (axes.to_outflow @ axes.to_septum) * axes.to_septum
            turn = 2 * np.pi * (still := seed % 6) / 6
            way = np.cos(turn) * front / np.linalg.norm(front) + np.sin(turn) * axes.to_septum
            offsets_mm = frame.to_patient(np.moveaxis(np.indices(frame.shape), 0, -1)) - axes.apex_mm
            offsets_mm -= (offsets_mm @ axes.up)[..., None] * axes.up
            shares = np.interp(offsets_mm @ way / np.linalg.norm(offsets_mm, axis=-1).clip(1), (0.72, 0.85), (0, 1))
            ours_mm = walls_mm(outline([full, shares * full + (1 - shares) * empty], frame))
            misses_mm.append(ours_mm[0] - walls_mm(truth)[0])
            are_placed.append(np.argmin((ours_mm[1] / ours_mm[0])[6:12]) == still)
        print(
            f"{kind}: mean error {np.nanmean(misses_mm):+.2f} mm; {np.mean(np.abs(misses_mm) <= 1.5):.0%} within 1.5 mm"
        )
        state(f"{kind}: the worst segment, mm", np.nanmax(np.abs(misses_mm)), at_most=1.5)
        state(f"{kind}: the share of still segments in their place", np.mean(are_placed), at_least=1)
