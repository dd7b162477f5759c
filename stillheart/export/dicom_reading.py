"""Choosing one volume, cine or stack among DICOM planes, and putting it together."""

import collections
import re
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from stillheart.errors import StillheartError
from stillheart.export.dicom_frames import Plane, planes_in
from stillheart.export.stored import SIZE_ASSUMED, Stored, check_shape, chosen_series, geometry_of

_USUAL_SLICE_MM = 8.0
_PARALLEL = np.cos(np.radians(1))
_SAME_SLICE = 0.25  # of its thickness

Slice = list[Plane]
"""Its phases."""


def read_dicom(source: Path, series: str | None, voxel_mm: tuple[float, ...] | None) -> Stored:
    """Scanners often store each slice of a stack as a series, so parallel slices of one description go together."""
    planes = planes_in(source)
    if len({plane.tag("StudyInstanceUID") for plane in planes}) > 1:
        raise StillheartError(f"{source} holds more than one study; name the folder of one")
    stacks = _stacks(planes)
    sizes = {n: (_name(own), min(map(len, own)) * (len(own) > 2), sum(map(len, own))) for n, own in enumerate(stacks)}
    slices = stacks[chosen_series(sizes, series, source)]
    grids = collections.Counter(grid := [_grid(own[0], source, voxel_mm) for own in slices])
    usual = slices[grid.index(grids.most_common(1)[0][0])][0]
    normal = np.cross(*usual.across)
    slices.sort(key=lambda own: float(normal @ own[0].corner_mm))
    gaps_mm = np.diff([normal @ own[0].corner_mm for own in slices])
    if len(gaps_mm) and np.ptp(gaps_mm) > 0.1 * gaps_mm.mean() + 0.2:
        raise StillheartError(
            f"a slice is missing in {source}: they lie {gaps_mm.min():.1f} to {gaps_mm.max():.1f} mm apart"
        )
    if len(counts := sorted(set(map(len, slices)))) > 1:
        raise StillheartError(f"phases are missing in {source}: its slices have from {counts[0]} to {counts[-1]}")
    check_shape(shape := (counts[0], len(slices), int(usual.number("Rows")), int(usual.number("Columns"))), source)
    step_mm = gaps_mm.mean() if len(gaps_mm) else usual.number("SliceThickness")
    sizes_mm = voxel_mm or (*_pixel_mm(usual, source), step_mm or _USUAL_SLICE_MM)
    corner_mm = usual.corner_mm + (normal @ (slices[0][0].corner_mm - usual.corner_mm)) * normal
    geometry = geometry_of(shape[:0:-1], corner_mm, np.vstack([usual.across, normal]) * np.c_[list(sizes_mm)], source)
    by_phase, pixels = [list(own) for own in zip(*slices, strict=True)], np.empty(shape, np.float32)
    for phase, z in np.ndindex(shape[:2]):
        pixels[phase, z] = _on_the_grid_of(usual, by_phase[phase][z], source, voxel_mm)
    frame_ms = float(np.ptp([plane.time_ms for plane in slices[len(slices) // 2]])) / max(shape[0] - 1, 1)
    is_size_assumed = not voxel_mm and (not step_mm or SIZE_ASSUMED in str(usual.tag("ImageComments", "")))
    return Stored(pixels, geometry, frame_ms, slices=by_phase, is_size_assumed=is_size_assumed, name=_name(slices))


def _stacks(planes: list[Plane]) -> list[list[Slice]]:
    """Of a slice that was scanned again, the last series counts."""
    normals: list[np.ndarray] = []
    alike = collections.defaultdict[object, list[Plane]](list)
    for plane in planes:
        way = next((n for n, own in enumerate(normals) if abs(own @ np.cross(*plane.across)) > _PARALLEL), len(normals))
        normals += [np.cross(*plane.across)] * (way == len(normals))
        words = re.sub(r"(?<!set)\d+", "", str(plane.tag("SeriesDescription", "")))
        alike[way, words, str(plane.tag("ImageType", ""))].append(plane)
    found = collections.defaultdict[object, list[Slice]](list)
    for key, members in alike.items():
        for place in _places(members):
            scans = collections.defaultdict[tuple[object, ...], Slice](list)
            for plane in sorted(place, key=lambda own: (own.time_ms, own.number("InstanceNumber"), own.frame or 0)):
                scans[
                    plane.number("SeriesNumber"), str(plane.tag("SeriesTime")), str(plane.tag("SeriesInstanceUID"))
                ].append(plane)
            for is_cine, own in {len(scans[name]) > 1: scans[name] for name in sorted(scans)}.items():
                found[key, is_cine].append(own)
    return list(found.values())


def _places(planes: list[Plane]) -> list[list[Plane]]:
    """Group parallel planes by the slice that they show."""
    heights_mm = np.array([plane.corner_mm for plane in planes]) @ np.cross(*planes[0].across)
    order, near_mm = heights_mm.argsort(kind="stable"), _SAME_SLICE * planes[0].number("SliceThickness") + 0.05
    return [
        [planes[n] for n in own] for own in np.split(order, np.flatnonzero(np.diff(heights_mm[order]) > near_mm) + 1)
    ]


def _name(slices: list[Slice]) -> str:
    numbers = sorted({int(own[0].number("SeriesNumber")) for own in slices} - {0})
    series = f"(series {' to '.join(map(str, sorted({*numbers[:1], *numbers[-1:]})))})" * bool(numbers)
    return f"{slices[0][0].tag('SeriesDescription', '')} {series}".strip() or "an unnamed series"


def _grid(plane: Plane, source: Path, voxel_mm: tuple[float, ...] | None) -> tuple[float, ...]:
    return (
        plane.number("Rows"),
        plane.number("Columns"),
        *(voxel_mm or _pixel_mm(plane, source)),
        *plane.across.round(3).flat,
    )


def _pixel_mm(plane: Plane, source: Path) -> tuple[float, float]:
    """Along a row, and down a column."""
    try:
        down_mm, along_mm = map(float, plane.tag("PixelSpacing"))
    except (TypeError, ValueError):
        raise StillheartError(f"the files in {source} have no PixelSpacing; give the sizes with --voxel-mm") from None
    return along_mm, down_mm


def _on_the_grid_of(usual: Plane, plane: Plane, source: Path, voxel_mm: tuple[float, ...] | None) -> np.ndarray:
    """An operator may change one slice's field of view, matrix or phase direction."""
    check_shape((1, 1, int(plane.number("Rows")), int(plane.number("Columns"))), source)
    try:
        with warnings.catch_warnings(action="ignore"):
            values = plane.values()
    except Exception as error:  # a library's own words may quote the patient
        raise StillheartError(f"the pixels in {source} cannot be decoded ({type(error).__name__})") from None
    if values.ndim != 2:
        raise StillheartError(f"the files in {source} hold colours, or frames with no place of their own")
    ours_mm, its_mm = (
        (own.across * np.c_[list(voxel_mm[:2] if voxel_mm else _pixel_mm(own, source))])[::-1] for own in (usual, plane)
    )
    to_its = np.linalg.pinv(its_mm)
    matrix, offset = (ours_mm @ to_its).T.round(4), ((usual.corner_mm - plane.corner_mm) @ to_its).round(2)
    return ndimage.affine_transform(
        values, matrix, offset, (int(usual.number("Rows")), int(usual.number("Columns"))), order=1
    )
