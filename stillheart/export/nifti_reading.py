"""NIfTI files as others write them."""

import math
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from stillheart.errors import StillheartError
from stillheart.export.stored import SIZE_ASSUMED, Stored, check_shape, geometry_of
from stillheart.mrd import limits

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
_UNITS_MM = {"meter": 1000, "micron": 1e-3}
_THICK = 1.5


def load_nifti(path: Path) -> tuple[Any, np.ndarray]:
    """The file, and its values (phase, z, y, x). What its header claims is checked before anything is allocated."""
    try:
        image: Any = nibabel.load(path)
        shape, value_type = tuple(map(int, image.shape)), image.get_data_dtype()
        if len(shape) < 3 or sum(n > 1 for n in shape[3:]) > 1 or value_type.kind not in "iufc":
            raise StillheartError(f"{path} has the shape {shape}; it must hold numbers along x, y, z and any phases")
        check_shape((math.prod(shape[3:]), *shape[2::-1]), path)
        size_bytes = math.prod(shape) * value_type.itemsize
        limits.at_most(f"{path}: the size of its values in bytes", size_bytes, limits.STORED_BYTES)
        limits.as_claimed(str(path), size_bytes, path.stat().st_size, path.suffix.lower() == ".gz")
        return image, np.asarray(image.dataobj).reshape(*shape[:3], -1).T
    except (StillheartError, MemoryError):
        raise
    except Exception as error:  # nibabel has no one class for a file that it cannot read
        raise StillheartError(f"cannot read {path} as NIfTI: {error}") from None


def is_oriented(image: Any) -> bool:
    """Scripts that know no geometry write a unit matrix at the origin."""
    has_axes = image.header["qform_code"] or image.header["sform_code"]
    return bool(has_axes) and not np.allclose(abs(image.affine), np.eye(4))


def read_nifti(path: Path, voxel_mm: tuple[float, ...] | None) -> Stored:
    image, pixels = load_nifti(path)
    header, shape, oriented = image.header, pixels.shape[::-1], is_oriented(image)
    (space, time), zooms = header.get_xyzt_units(), header["pixdim"][1:5]
    # An array that was saved as it stood has its phases first, and ends in two long axes of equal steps.
    is_reversed = not oriented and shape[3] > max(*shape[:2], 31) and np.isclose(zooms[2], zooms[3], 0.2)
    spatial = [3, 2, 1] if is_reversed else [0, 1, 2]
    affine = LPS_TO_RAS @ image.affine if oriented else np.diag([*zooms[spatial], 1])
    is_size_assumed = SIZE_ASSUMED.encode() in header["descrip"].item() or (not oriented and 1 in zooms[spatial])
    steps_mm, corner_mm = affine[:3, :3].T * _UNITS_MM.get(space, 1), affine[:3, 3] * _UNITS_MM.get(space, 1)
    if voxel_mm:
        steps_mm *= (voxel_mm / np.linalg.norm(steps_mm, axis=1))[:, None]
    sizes_mm = np.linalg.norm(steps_mm, axis=1)
    order = np.argsort(sizes_mm > _THICK * np.median(sizes_mm), kind="stable")  # a stack's slices come last
    file_axes = (0 if is_reversed else 3, *(spatial[axis] for axis in order[::-1]))
    pixels = np.ascontiguousarray(pixels.T.transpose(file_axes))
    frame_ms = float(zooms[file_axes[0]]) * {"sec": 1000, "msec": 1}.get(time, 0)
    geometry = geometry_of(pixels.shape[:0:-1], corner_mm, steps_mm[order], path)
    return Stored(
        pixels, geometry, frame_ms, oriented, image, [], is_size_assumed and not voxel_mm, path.name, file_axes
    )
