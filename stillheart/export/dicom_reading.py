"""A folder of DICOM files as one volume, cine or stack."""

from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from stillheart.errors import StillheartError
from stillheart.export.stored import SIZE_ASSUMED, Stored, check_shape, chosen_series, geometry_of

_USUAL_SLICE_MM = 8.0


def read_dicom(folder: Path, series: str | None, voxel_mm: tuple[float, ...] | None) -> Stored:
    """Scanners often store each slice of a stack as a series, so parallel slices of one description go together."""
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
    group = groups[chosen_series(sizes, series, folder)]
    planes = [_in_time(group[height_mm]) for height_mm in sorted(group)]
    gaps_mm = np.diff(sorted(group))
    if len(set(map(len, planes))) > 1 or (len(gaps_mm) and np.ptp(gaps_mm) > 0.1 * gaps_mm.mean() + 0.2):
        raise StillheartError(
            f"the slices in {folder} are unevenly spaced, or differ in their phases: some are missing"
        )
    first, slices = planes[0][0], [list(own) for own in zip(*planes, strict=True)]
    across = np.array(first.ImageOrientationPatient, float).reshape(2, 3)
    check_shape((len(slices), len(planes), int(first.Rows or 0), int(first.Columns or 0)), folder)
    step_mm = gaps_mm.mean() if len(gaps_mm) else float(first.get("SliceThickness") or 0)
    is_size_assumed = not voxel_mm and (not step_mm or SIZE_ASSUMED in str(first.get("ImageComments", "")))
    sizes_mm = voxel_mm or (*_pixel_mm(first, folder), step_mm or _USUAL_SLICE_MM)
    steps_mm = np.vstack([across, np.cross(*across)]) * np.array(sizes_mm)[:, None]
    try:
        pixels = np.array(
            [[own.pixel_array * float(own.get("RescaleSlope") or 1) for own in phase] for phase in slices], "f4"
        )
    except Exception as error:  # a library's own words may quote the patient
        raise StillheartError(f"the pixels in {folder} cannot be decoded ({type(error).__name__})") from None
    if pixels.ndim != 4:
        raise StillheartError(f"the files in {folder} hold colours or several frames each; one grey slice each is read")
    geometry = geometry_of(pixels.shape[:0:-1], np.array(first.ImagePositionPatient, float), steps_mm, folder)
    times_ms = [float(own.get("TriggerTime") or 0) for own in planes[0]]
    frame_ms = float(np.ptp(times_ms)) / max(len(times_ms) - 1, 1)
    return Stored(pixels, geometry, frame_ms, slices=slices, is_size_assumed=is_size_assumed)


def _pixel_mm(dataset: Any, folder: Path) -> tuple[float, float]:
    """Along a row, and down a column."""
    try:
        down_mm, along_mm = map(float, dataset.PixelSpacing)
    except (AttributeError, TypeError, ValueError):
        raise StillheartError(f"the files in {folder} have no PixelSpacing; give the sizes with --voxel-mm") from None
    return along_mm, down_mm


def _in_time(datasets: list[Any]) -> list[Any]:
    """Of a slice that was scanned again, the last series."""
    latest = max(int(own.get("SeriesNumber") or 0) for own in datasets)
    kept = (own for own in datasets if int(own.get("SeriesNumber") or 0) == latest)
    return sorted(kept, key=lambda own: (float(own.get("TriggerTime") or 0), int(own.get("InstanceNumber") or 0)))
