"""Stand-ins for an archive's planes, as one clean series. highdicom asks for that of a segmentation's sources."""

import contextlib
import copy
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid, valuerep

from stillheart.export.dicom_frames import Plane
from stillheart.export.dicom_identity import derived_uid
from stillheart.mrd.geometry import Geometry

_TEXTS = ("PatientName", "PatientID", "PatientSex", "StudyID", "AccessionNumber", "ReferringPhysicianName")
_TIMES = {"PatientBirthDate": valuerep.DA, "StudyDate": valuerep.DA, "StudyTime": valuerep.TM}


class StandIns:
    def __init__(self, geometry: Geometry, first: Plane) -> None:
        self._geometry, self._real, self._shared = geometry, dict[str, Plane](), cast(Any, Dataset())
        shared, self._seed = self._shared, (first.tag("SOPInstanceUID"), *first.corner_mm)
        shared.SpecificCharacterSet, shared.SOPClassUID, shared.Modality = "ISO_IR 192", uid.MRImageStorage, "MR"
        shared.update({keyword: str(first.tag(keyword, "")) for keyword in _TEXTS})
        for keyword, parse in _TIMES.items():
            with contextlib.suppress(ValueError):  # anonymisers write dates that no calendar has
                setattr(shared, keyword, parse(str(first.tag(keyword, ""))) and str(first.tag(keyword)))
        for keyword in ("StudyInstanceUID", "FrameOfReferenceUID", "SeriesInstanceUID"):
            setattr(shared, keyword, first.tag(keyword) or derived_uid(*self._seed, keyword))
        shared.Rows, shared.Columns = geometry.shape[1:]
        shared.PixelSpacing, (shared.SliceThickness,) = (
            _decimals(geometry.voxel_mm[1::-1]),
            _decimals(geometry.voxel_mm[2:]),
        )
        shared.ImageOrientationPatient = _decimals(geometry.directions[:2].ravel())

    def of(self, planes: list[Plane]) -> list[Dataset]:
        """Return one for each slice of a phase."""
        found = [copy.deepcopy(self._shared) for _ in planes]
        for z, (own, plane) in enumerate(zip(found, planes, strict=True)):
            own.SOPInstanceUID, own.TriggerTime = derived_uid(*self._seed, len(self._real)), f"{plane.time_ms:.1f}"
            own.ImagePositionPatient = _decimals(self._geometry.to_patient(np.array([0, 0, z])))
            own.file_meta, self._real[own.SOPInstanceUID] = FileMetaDataset(), plane
            own.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        return found

    def replace_in(self, result: Dataset) -> None:
        """Point every reference to a stand-in at its real file, frame and series."""
        for element in list(result.iterall()):
            if element.keyword == "ReferencedSeriesSequence":
                element.value = [own for series in element.value for own in self._by_series(series)]
        for item in [item for element in result.iterall() if element.VR == "SQ" for item in element.value]:
            if plane := self._real.get(item.get("ReferencedSOPInstanceUID")):
                item.update(_reference_to(plane))
                item.update({} if plane.frame is None else {"ReferencedFrameNumber": plane.frame + 1})

    def _by_series(self, series: Any) -> list[Dataset]:
        keyword = next(name for name in ("ReferencedInstanceSequence", "ReferencedSOPSequence") if name in series)
        planes = [self._real.get(item.ReferencedSOPInstanceUID) for item in series[keyword]]
        found: dict[str, Any] = {}
        for plane in {own.tag("SOPInstanceUID"): own for own in planes if own}.values():
            own = found.setdefault(name := plane.tag("SeriesInstanceUID", series.SeriesInstanceUID), Dataset())
            own.update({"SeriesInstanceUID": name, keyword: [*own.get(keyword, ()), _reference_to(plane)]})
        return list(found.values()) or [series]


def _reference_to(plane: Plane) -> Dataset:
    item = Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = plane.tag("SOPClassUID"), plane.tag("SOPInstanceUID")
    return item


def _decimals(values: Iterable[float]) -> list[str]:
    return [f"{value:.9g}" for value in values]
