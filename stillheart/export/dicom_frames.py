"""The magnitude planes in a folder of DICOM files, whether each has a file or is a frame of an enhanced one."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels.utils import pixel_array
from pydicom.uid import ImplicitVRLittleEndian

from stillheart.mrd import limits

_NO_MAGNITUDES = {
    "P",
    "PHASE",
    "PHASE MAP",
    "P_FFE",
    "VELOCITY",
    "VELOCITY MAP",
    "R",
    "R_FFE",
    "REAL",
    "I",
    "I_FFE",
    "IMAGINARY",
}
_GE_KIND = 0x0043102F  # 0 for magnitudes


@dataclass
class Plane:
    file: Any
    frame: int | None
    """From 0, in an enhanced file."""
    groups: list[Any]
    """Where its tags are sought, before the file's own."""
    corner_mm: np.ndarray
    across: np.ndarray
    """(2, 3): along a row, and down a column."""

    def tag(self, keyword: str, default: Any = None) -> Any:
        """Return the first value that is not empty. Anonymisers leave some that cannot be parsed."""
        for place in (*self.groups, self.file):
            with contextlib.suppress(Exception):
                if (value := place.get(keyword)) not in (None, ""):
                    return value
        return default

    def number(self, *keywords: str) -> float:
        """Return the first of these that is a number, or 0."""
        for keyword in keywords:
            with contextlib.suppress(TypeError, ValueError):
                return float(np.nan_to_num(float(self.tag(keyword))))
        return 0.0

    @property
    def time_ms(self) -> float:
        return self.number("NominalCardiacTriggerDelayTime", "TriggerTime")

    @property
    def is_magnitude(self) -> bool:
        kinds = {
            *np.atleast_1d(self.tag("FrameType") or self.tag("ImageType", []))[2:],
            self.tag("ComplexImageComponent"),
        }
        is_ge_part = str(self.tag("Manufacturer", "")).startswith("GE") and _GE_KIND in self.file
        return not (kinds & _NO_MAGNITUDES or (is_ge_part and self.file[_GE_KIND].value in (1, 2, 3)))

    def values(self) -> np.ndarray:
        """Return (row, column) with blood bright, on the scanner's own scale."""
        stored = pixel_array(self.file, index=self.frame).astype(np.float32)
        if self.tag("PhotometricInterpretation") == "MONOCHROME1":
            stored = 2 ** int(self.tag("BitsStored")) * (1 - self.number("PixelRepresentation")) - 1 - stored
        return np.asarray(stored * (self.number("RescaleSlope") or 1) + self.number("RescaleIntercept")).clip(0)


def planes_in(source: Path) -> list[Plane]:
    """Each once, from a file or from all below a folder. Files that hold no placed image are passed over."""
    found = {}
    for path in sorted(path for path in (source, *source.rglob("*")) if path.is_file()):
        with (
            contextlib.suppress(Exception),
            warnings.catch_warnings(action="ignore"),
        ):  # its words may quote the patient
            for plane in _planes_of(path):
                found[plane.tag("SOPInstanceUID", path), plane.frame, plane.time_ms, *plane.corner_mm] = plane
    return [plane for plane in found.values() if plane.is_magnitude]


def _planes_of(path: Path) -> Iterator[Plane]:
    file = pydicom.dcmread(path, defer_size=4096, force=True)
    file.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian)
    frames = file.get("PerFrameFunctionalGroupsSequence") or [None]
    for number, own in enumerate(frames[: limits.PHASES * limits.MATRIX_SIDE] if file.get("Modality") != "SEG" else ()):
        holders = [own, *file.get("SharedFunctionalGroupsSequence", ())] if own else []
        groups = [item for holder in holders for element in holder if element.VR == "SQ" for item in element.value]
        plane = Plane(file, number if own else None, groups, np.zeros(3), np.zeros((2, 3)))
        plane.corner_mm[:] = list(plane.tag("ImagePositionPatient"))
        plane.across[:] = np.reshape(list(plane.tag("ImageOrientationPatient")), (2, 3))
        if "PixelData" in file:
            yield plane
