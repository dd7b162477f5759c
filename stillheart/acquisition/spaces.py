"""Repairs of the header's sizes that need no readouts."""

import math
from dataclasses import replace

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Correction, Note
from stillheart.mrd import limits
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace

_SMALLEST_FOV_MM = 2


def repaired_space(space: EncodingSpace, choices: Choices | None, note: Note) -> EncodingSpace:
    """With a field of view in millimetres, and no matrix left at 0 that the other space can give."""
    encoded, recon = (_in_millimetres(geometry, note) for geometry in (space.encoded, space.recon))
    encoded, recon = _counted(encoded, recon, note), _counted(recon, encoded, note)
    given = choices is not None and choices.fov_mm is not None
    space = _with_known_fov(replace(space, encoded=encoded, recon=recon), (lambda _: None) if given else note)
    if choices and choices.fov_mm:
        encoded_mm = np.multiply(space.encoded.fov_mm, choices.fov_mm) / space.recon.fov_mm
        encoded, recon = sized(space.encoded.matrix, encoded_mm), sized(space.recon.matrix, choices.fov_mm)
        space = replace(space, encoded=encoded, recon=recon, is_size_assumed=False)
    if choices and choices.matrix:
        space = replace(space, recon=sized(choices.matrix, space.recon.fov_mm))
    return space


def sized(matrix: np.ndarray | tuple[float, ...], fov_mm: np.ndarray | tuple[float, ...]) -> Geometry:
    """Refuses a size that no scan has."""
    sides = tuple(max(round(float(side)), 1) for side in matrix)
    limits.at_most("the voxel count that the readouts imply", math.prod(sides), limits.MATRIX_VOXELS)
    return Geometry(sides, tuple(map(float, fov_mm)))


def size_text(sides: np.ndarray | tuple[float, ...]) -> str:
    return " x ".join(f"{side:g}" for side in sides)


def _in_millimetres(geometry: Geometry, note: Note) -> Geometry:
    x, y, z = geometry.fov_mm
    if not 0 < max(x, y) < _SMALLEST_FOV_MM:
        return geometry
    note(Correction("the field of view is taken to be in metres", f"it is {size_text((x, y))}", "trajectory.fov_mm"))
    return replace(geometry, fov_mm=(1000 * x, 1000 * y, 1000 * z if z < 1 else z))


def _counted(own: Geometry, other: Geometry, note: Note) -> Geometry:
    """The header's reader has made 1 of a count of 0."""
    if max(own.matrix[:2]) > 1 or max(other.matrix[:2]) == 1:
        return own
    ratio = [a / b if a and b else 1 for a, b in zip(own.fov_mm, other.fov_mm, strict=True)]
    counted = sized(np.multiply(other.matrix, ratio), own.fov_mm)
    evidence = "its counts are 0, and the header's other space gives the voxel size"
    note(Correction(f"a matrix is taken as {size_text(counted.matrix)}", evidence, "trajectory.matrix"))
    return counted


def _with_known_fov(space: EncodingSpace, note: Note) -> EncodingSpace:
    """A missing field of view follows from the other space's voxel size, or from voxels of 1 mm."""
    if all(space.encoded.fov_mm) and all(space.recon.fov_mm):
        return space
    voxel_mm = np.where(space.recon.voxel_mm > 0, space.recon.voxel_mm, space.encoded.voxel_mm)
    is_assumed = not voxel_mm[: 2 + (space.recon.matrix[2] > 2)].all()
    if is_assumed:
        note(Correction("voxels are taken as 1 mm", "the header gives no field of view", "trajectory.fov_mm"))
    voxel_mm[voxel_mm == 0] = 1

    def filled(geometry: Geometry) -> Geometry:
        return sized(
            geometry.matrix, np.where(np.array(geometry.fov_mm) > 0, geometry.fov_mm, voxel_mm * geometry.matrix)
        )

    return replace(space, encoded=filled(space.encoded), recon=filled(space.recon), is_size_assumed=is_assumed)


def non_cartesian_space(space: EncodingSpace, samples: int, is_ball: bool, note: Note) -> EncodingSpace:
    """For readouts of `samples` samples; `is_ball` if they are spokes in all directions."""
    encoded, recon = space.encoded, space.recon
    if max(recon.matrix[:2]) == 1:
        space = replace(space, is_matrix_assumed=True)
        side = samples * recon.fov_mm[0] / encoded.fov_mm[0]
        encoded = sized((samples, side, encoded.matrix[2]), encoded.fov_mm)
        recon = sized((side, side, recon.matrix[2]), recon.fov_mm)
        evidence = f"the header's counts are 0, and a readout has {samples} samples"
        note(Correction(f"the matrix is taken as {size_text(recon.matrix[:2])}", evidence, "trajectory.matrix"))
    if np.isclose(recon.voxel_mm[0], 2 * recon.voxel_mm[1]) and np.isclose(*encoded.voxel_mm[:2]):
        recon = sized(np.divide(recon.matrix, [1, 2, 1]), recon.fov_mm)
        note(Correction("the matrix is halved along y", "it has twice the encoded resolution along y alone"))
    if np.isclose(2 * encoded.voxel_mm[0], encoded.voxel_mm[1]) and samples == 2 * encoded.matrix[1]:
        encoded = sized(encoded.matrix, np.multiply(encoded.fov_mm, [2, 1, 1]))  # it left out the oversampling
    if is_ball and recon.matrix[2] <= 2:
        encoded, recon = (sized((*g.matrix[:2], g.matrix[0]), (*g.fov_mm[:2], g.fov_mm[0])) for g in (encoded, recon))
        evidence = "the header describes one slice, but the spokes fill a ball"
        note(Correction("the image is taken as a cube", evidence, "trajectory.matrix with trajectory.fov_mm"))
    return replace(space, encoded=encoded, recon=recon)
