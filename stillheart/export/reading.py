"""Opening images that exist already: NIfTI, a folder of DICOM files, or our own output."""

from pathlib import Path

import numpy as np
import pydicom.misc

from stillheart.errors import StillheartError
from stillheart.export.stored import Stored, check_shape, chosen_series, geometry_of
from stillheart.mrd import limits


def read_stored(path: Path, series: str | None = None, voxel_mm: tuple[float, ...] | None = None) -> Stored:
    """Of several series, the one with `series` in its description, or else the one with most phases and voxels.

    `voxel_mm`, along x, y and z, takes the place of the file's own.
    """
    if not path.exists():
        raise StillheartError(f"there is no {path}")
    if path.is_dir() or path.suffix.lower() in (".dcm", ".ima") or pydicom.misc.is_dicom(path):
        from stillheart.export.dicom_reading import read_dicom

        found = read_dicom(path, series, voxel_mm)
    elif path.name.lower().endswith((".nii", ".nii.gz")):
        from stillheart.export.nifti_reading import read_nifti

        found = read_nifti(path, voxel_mm)
    else:
        found = _read_mrd(path, series, voxel_mm)
    found.pixels = np.nan_to_num(np.abs(found.pixels).astype(np.float32, copy=False), copy=False, posinf=0)
    return found


def _read_mrd(path: Path, series: str | None, voxel_mm: tuple[float, ...] | None) -> Stored:
    from stillheart.export.stacks import stacks
    from stillheart.mrd.files import stored_images

    images, size_bytes = [], 0
    for image in stored_images(path):
        if image.head["set"] == 0 and image.pixels.size:
            size_bytes += image.pixels.nbytes
            limits.at_most(f"{path}: the size of its images in bytes", size_bytes, 2 * limits.STORED_BYTES)
            images.append(image)
    found = stacks(images)
    stack = found[chosen_series({n: (s.name, len(s.pixels), s.pixels.size) for n, s in enumerate(found)}, series, path)]
    check_shape(stack.pixels.shape, path)
    stated = stack.geometry
    steps_mm = stated.directions * np.array(voxel_mm or stated.voxel_mm)[:, None]
    geometry = geometry_of(stated.matrix, stated.position_mm - np.array(stated.matrix) // 2 @ steps_mm, steps_mm, path)
    return Stored(
        stack.pixels, geometry, stack.frame_ms, is_size_assumed=stack.is_size_assumed and not voxel_mm, name=stack.name
    )
