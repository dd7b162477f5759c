"""Images that exist already, as one volume, cine or stack: NIfTI, a folder of DICOM files, or our own output."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stillheart.errors import StillheartError
from stillheart.export.stacks import stacks
from stillheart.mrd.files import read_images
from stillheart.mrd.geometry import Geometry

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
_UNITS_MM = {"meter": 1000, "micron": 1e-3}
_NOT_ANATOMY = ("Derived", "Summary", "Interim", "Preview", "Fat")


@dataclass
class Stored:
    pixels: np.ndarray
    """(phase, z, y, x)."""
    geometry: Geometry
    frame_ms: float = 0
    is_oriented: bool = True
    nifti: Any = None
    """The file, if it was one, so that results can be given its header."""
    slices: list[list[Any]] = field(default_factory=list)
    """The DICOM datasets by phase and slice, if it was those."""


def read_stored(path: Path, series: str | None = None) -> Stored:
    """Of several series, the one with `series` in its description, or else the one with most phases and voxels."""
    if not path.exists():
        raise StillheartError(f"there is no {path}")
    is_nifti = path.name.lower().endswith((".nii", ".nii.gz"))
    found = _of_dicom(path, series) if path.is_dir() else _of_nifti(path) if is_nifti else _of_mrd(path, series)
    found.pixels = np.nan_to_num(np.abs(found.pixels).astype(np.float32), copy=False, posinf=0)
    return found


def _chosen(sizes: dict[Any, tuple[str, int, int]], series: str | None, path: Path) -> Any:
    """From each candidate's description, phases and voxels."""
    fitting = {
        key: (phases, voxels) for key, (name, phases, voxels) in sizes.items()
        if (series.lower() in name.lower() if series else not any(word in name.split("_") for word in _NOT_ANATOMY))
    }  # fmt: skip
    if not fitting:
        names = ", ".join(sorted({repr(name) for name, *_ in sizes.values()})[:12]) or "none"
        raise StillheartError(
            f"{path} has no {f'series like {series!r}' if series else 'images to measure'}; its series: {names}"
        )
    return max(fitting, key=lambda key: (fitting[key][0] > 1, fitting[key][1]))


def _of_mrd(path: Path, series: str | None) -> Stored:
    found = stacks(image for image in read_images(path) if image.head["set"] == 0)
    stack = found[_chosen({n: (s.name, len(s.pixels), s.pixels.size) for n, s in enumerate(found)}, series, path)]
    return Stored(stack.pixels, stack.geometry, stack.frame_ms)


def _of_nifti(path: Path) -> Stored:
    import nibabel

    try:
        image: Any = nibabel.load(path)
        values = np.asarray(image.dataobj)
    except Exception as error:  # nibabel has no one class for a file that it cannot read
        raise StillheartError(f"cannot read {path} as NIfTI: {error}") from None
    if values.ndim < 3 or sum(n > 1 for n in values.shape[3:]) > 1 or values.dtype.kind not in "iufc":
        raise StillheartError(f"{path} has the shape {values.shape}; it must hold numbers along x, y, z and any phases")
    header, pixels = image.header, values.reshape(*values.shape[:3], -1).T
    is_oriented, (space, time) = bool(header["qform_code"] or header["sform_code"]), header.get_xyzt_units()
    affine = LPS_TO_RAS @ image.affine if is_oriented else np.diag([*header.get_zooms()[:3], 1])
    steps_mm, corner_mm = affine[:3, :3].T * _UNITS_MM.get(space, 1), affine[:3, 3] * _UNITS_MM.get(space, 1)
    frame_ms = float(header["pixdim"][4]) * {"sec": 1000, "msec": 1}.get(time, 0)
    return Stored(pixels, _geometry(values.shape[:3], corner_mm, steps_mm, path), frame_ms, is_oriented, image)


def _geometry(matrix: tuple[int, ...], corner_mm: np.ndarray, steps_mm: np.ndarray, path: Path) -> Geometry:
    voxel_mm = np.linalg.norm(steps_mm, axis=1)
    if not (np.isfinite(voxel_mm).all() and voxel_mm.min() > 0.05 and voxel_mm.max() < 50):
        raise StillheartError(f"{path} gives voxels of {voxel_mm.round(4).tolist()} mm, which no heart is measured on")
    middle_mm = corner_mm + np.array(matrix) // 2 @ steps_mm
    return Geometry(matrix, tuple(voxel_mm * matrix), middle_mm, steps_mm / voxel_mm[:, None])


def _of_dicom(folder: Path, series: str | None) -> Stored:
    """Scanners often store each slice of a stack as a series, so parallel slices of one description go together."""
    import pydicom

    groups: dict[tuple[object, ...], dict[float, list[Any]]] = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        try:
            own = pydicom.dcmread(path, defer_size=4096)
            across = np.array(own.ImageOrientationPatient, float).reshape(2, 3)
            height_mm, name = (
                np.cross(*across) @ np.array(own.ImagePositionPatient, float),
                str(own.get("SeriesDescription", "")),
            )
            key = (
                name.rstrip("0123456789"),
                own.get("StudyInstanceUID"),
                own.Rows,
                own.Columns,
                *across.round(2).ravel(),
            )
        except Exception:  # a folder holds other files too
            continue
        groups.setdefault(key, {}).setdefault(round(float(height_mm), 1), []).append(own)
    if len({key[1] for key in groups}) > 1:
        raise StillheartError(f"{folder} holds more than one study; name the folder of one")
    sizes = {
        key: (str(key[0]), min(map(len, group.values())), sum(map(len, group.values())))
        for key, group in groups.items()
    }
    group = groups[_chosen(sizes, series, folder)]
    planes = [_in_time(group[height_mm]) for height_mm in sorted(group)]
    gaps_mm = np.diff(sorted(group))
    if len(set(map(len, planes))) > 1 or (len(gaps_mm) and np.ptp(gaps_mm) > 0.1 * gaps_mm.mean() + 0.2):
        raise StillheartError(
            f"the slices in {folder} are unevenly spaced, or differ in their phases: some are missing"
        )
    first, slices = planes[0][0], [list(own) for own in zip(*planes, strict=True)]
    across = np.array(first.ImageOrientationPatient, float).reshape(2, 3)
    step_mm = gaps_mm.mean() if len(gaps_mm) else float(first.get("SliceThickness") or 8)
    steps_mm = np.vstack([across * np.array(first.PixelSpacing, float)[::-1, None], step_mm * np.cross(*across)])
    try:
        pixels = np.array(
            [[own.pixel_array * float(own.get("RescaleSlope") or 1) for own in phase] for phase in slices], "f4"
        )
    except Exception as error:  # a library's own words may quote the patient
        raise StillheartError(f"the pixels in {folder} cannot be decoded ({type(error).__name__})") from None
    geometry = _geometry(pixels.shape[:0:-1], np.array(first.ImagePositionPatient, float), steps_mm, folder)
    times_ms = [float(own.get("TriggerTime") or 0) for own in planes[0]]
    return Stored(pixels, geometry, float(np.ptp(times_ms)) / max(len(times_ms) - 1, 1), slices=slices)


def _in_time(datasets: list[Any]) -> list[Any]:
    """Of a slice that was scanned again, the last series."""
    latest = max(int(own.get("SeriesNumber") or 0) for own in datasets)
    kept = (own for own in datasets if int(own.get("SeriesNumber") or 0) == latest)
    return sorted(kept, key=lambda own: (float(own.get("TriggerTime") or 0), int(own.get("InstanceNumber") or 0)))
