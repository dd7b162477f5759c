"""Labels as ITK-SNAP and 3D Slicer save them: NIfTI or NRRD, perhaps cropped, and with their axes in any order."""

import math
from pathlib import Path

import numpy as np
from scipy import ndimage

from stillheart.errors import StillheartError
from stillheart.export.nifti_reading import LPS_TO_RAS, is_oriented, load_nifti
from stillheart.export.stored import Stored, check_shape

_KEPT = 0.03  # of their volume, on the image's voxels


def read_labels(paths: tuple[Path, ...], image: Stored) -> np.ndarray:
    """Return (frame, z, y, x) on the image's voxels, file after file."""
    labels = np.concatenate([_on_the_image(path, image) for path in paths])
    if len(labels) > len(image.pixels):
        raise StillheartError(f"the labels have {len(labels)} phases, and the image only {len(image.pixels)}")
    return labels


def _on_the_image(path: Path, image: Stored) -> np.ndarray:
    values, affine = _nrrd(path) if path.suffix.lower() == ".nrrd" else _nifti(path)
    if not np.isin(present := np.unique(values), range(4)).all() or 3 not in present:
        found = ", ".join(f"{value:g}" for value in present[:8].real)
        raise StillheartError(f"{path} holds {found}; labels are 1 right ventricle, 2 muscle and 3 left ventricle")
    if affine is None or not image.is_oriented:
        values = values.T.transpose(image.file_axes) if image.file_axes[0] or len(values) > 1 else values
        if values.shape[1:] != image.pixels.shape[1:]:
            raise StillheartError(f"{path} has {values.shape[:0:-1]} voxels, and the image {image.geometry.matrix}")
        return values.astype(np.uint8)
    corners_mm = image.geometry.to_patient(np.r_[np.zeros((1, 3)), np.eye(3)[::-1]])
    corners = ((corners_mm - affine[:3, 3]) @ np.linalg.pinv(affine[:3, :3]).T)[:, ::-1]
    matrix = (corners[1:] - corners[0]).T
    placed = np.array([
        ndimage.affine_transform(own, matrix, corners[0], image.geometry.shape, order=0, mode="grid-constant")
        for own in values.astype(np.uint8)
    ])  # fmt: skip
    if abs(np.count_nonzero(placed) * abs(np.linalg.det(matrix)) / np.count_nonzero(values) - 1) > _KEPT:
        raise StillheartError(f"the labels in {path} do not lie on this image; they may be another's")
    return placed


def _nifti(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The values (frame, z, y, x), and the map from x, y, z to LPS."""
    image, values = load_nifti(path)
    return values, LPS_TO_RAS @ image.affine if is_oriented(image) else None


def _nrrd(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    import nrrd

    try:
        header = nrrd.read_header(str(path))
        steps_mm = np.array(header["space directions"], float)
        in_space, sizes = np.flatnonzero(np.isfinite(steps_mm).all(1)), header["sizes"]
        check_shape((math.prod(sizes) // math.prod(sizes[in_space]), *sizes[in_space]), path)
        if any(key.endswith("_Layer") and value != "0" for key, value in header.items()):
            raise StillheartError(f"the segments in {path} overlap; export them from 3D Slicer as one label map")
        values, affine = np.moveaxis(nrrd.read(str(path))[0], in_space, range(3)), np.eye(4)
        affine[:3] = np.c_[steps_mm[in_space].T, header["space origin"]]
    except (StillheartError, MemoryError):
        raise
    except Exception as error:  # the library has no one class for a file that it cannot read
        raise StillheartError(f"cannot read {path} as NRRD ({type(error).__name__})") from None
    is_ras = header.get("space", "").lower() in ("ras", "right-anterior-superior")
    return values.reshape(*values.shape[:3], -1).T, LPS_TO_RAS @ affine if is_ras else affine
