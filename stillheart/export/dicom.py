"""Images as DICOM MR slices."""

import hashlib
import io
import re
from collections.abc import Iterable, Iterator

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.valuerep import format_number_as_ds

from stillheart import __version__
from stillheart.export.display import TwelveBits, slices_of, window_top
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import Header
from stillheart.mrd.messages import DicomFile, Image

_FIRST_SERIES_NUMBER = 100
# DICOM keyword: (header element, the most bytes that its value may have)
_TEXTS = {
    "PatientName": ("subjectInformation/patientName", 64),
    "PatientID": ("subjectInformation/patientID", 64),
    "PatientSex": ("subjectInformation/patientGender", 1),
    "StudyID": ("studyInformation/studyID", 16),
    "AccessionNumber": ("studyInformation/accessionNumber", 16),
    "ReferringPhysicianName": ("studyInformation/referringPhysicianName", 64),
    "StudyDescription": ("studyInformation/studyDescription", 64),
    "ProtocolName": ("measurementInformation/protocolName", 64),
    "PatientPosition": ("measurementInformation/patientPosition", 16),
    "Manufacturer": ("acquisitionSystemInformation/systemVendor", 64),
    "ManufacturerModelName": ("acquisitionSystemInformation/systemModel", 64),
    "InstitutionName": ("acquisitionSystemInformation/institutionName", 64),
}
_DATES_AND_TIMES = {
    "PatientBirthDate": ("subjectInformation/patientBirthdate", 8),
    "StudyDate": ("studyInformation/studyDate", 8),
    "StudyTime": ("studyInformation/studyTime", 6),
    "SeriesDate": ("measurementInformation/seriesDate", 8),
    "SeriesTime": ("measurementInformation/seriesTime", 6),
}
_NUMBERS = {
    "PatientWeight": "subjectInformation/patientWeight_kg",
    "MagneticFieldStrength": "acquisitionSystemInformation/systemFieldStrength_T",
    "RepetitionTime": "sequenceParameters/TR",
    "EchoTime": "sequenceParameters/TE",
    "FlipAngle": "sequenceParameters/flipAngle_deg",
}


class DicomConverter:
    """UIDs that the header lacks are derived from the content, so the same result always has the same UIDs."""

    def __init__(self, header: Header | None) -> None:
        self._header, self._twelve_bits = header, TwelveBits()
        self._series_uids: dict[int, str] = {}
        self._counts: dict[int, int] = {}
        self._study: Dataset | None = None

    def convert(self, images: Iterable[Image]) -> Iterator[DicomFile]:
        for image in self._twelve_bits.convert(images):
            series, top = int(image.head["image_series_index"]), window_top(image.pixels)
            self._study = self._study or self._patient_and_study(image)
            content = hashlib.sha256(image.pixels.tobytes()).hexdigest()
            self._series_uids.setdefault(
                series, _derived_uid(self._study.StudyInstanceUID, series, image.description, content)
            )
            for plane in slices_of(image):
                self._counts[series] = number = self._counts.get(series, 0) + 1
                dataset = Dataset()
                dataset.update(self._study)
                dataset.SeriesInstanceUID = self._series_uids[series]
                dataset.SeriesNumber = _FIRST_SERIES_NUMBER + series
                dataset.SOPInstanceUID, dataset.InstanceNumber = _derived_uid(self._series_uids[series], number), number
                dataset.MRAcquisitionType = "3D" if image.pixels.shape[1] > 1 else "2D"
                dataset.WindowCenter, dataset.WindowWidth = _decimals(top / 2, max(top, 1))
                _describe(dataset, plane)
                yield DicomFile(_as_bytes(dataset), f"series{series:03}_{number:06}.dcm")

    def _text(self, path: str) -> str:
        return self._header.text(path) if self._header else ""

    def _patient_and_study(self, first: Image) -> Dataset:
        dataset = Dataset()
        dataset.SpecificCharacterSet, dataset.SOPClassUID, dataset.Modality = "ISO_IR 192", uid.MRImageStorage, "MR"
        for keyword, (path, length) in _TEXTS.items():
            setattr(dataset, keyword, _as_text(self._text(path), length))
        dataset.PatientSex = dataset.PatientSex.upper() if dataset.PatientSex.upper() in ("M", "F", "O") else ""
        dataset.PatientPosition = re.sub("[^A-Z]", "", dataset.PatientPosition.upper())
        for keyword, (path, length) in _DATES_AND_TIMES.items():
            digits = re.sub("[^0-9]", "", self._text(path))[:length]
            setattr(dataset, keyword, digits if len(digits) == length else "")
        for keyword, path in _NUMBERS.items():
            if value := self._header and self._header.number(path):
                setattr(dataset, keyword, *_decimals(value))
        for keyword in ("RepetitionTime", "EchoTime", "EchoTrainLength", "PositionReferenceIndicator"):
            dataset.setdefault(keyword, None)
        dataset.BodyPartExamined = re.sub("[^A-Z]", "", self._text("studyInformation/bodyPartExamined").upper())[:16]
        if not dataset.BodyPartExamined:
            del dataset.BodyPartExamined
            dataset.Laterality = None
        dataset.ImageType = ["ORIGINAL", "PRIMARY", "OTHER"]
        dataset.ScanningSequence, dataset.SequenceVariant = "RM", "NONE"
        dataset.SoftwareVersions = f"Stillheart {__version__}"
        frame = self._text("measurementInformation/frameOfReferenceUID")
        session = frame or (self._header and self._header.xml, first.head["acquisition_time_stamp"], first.pixels.sum())
        dataset.FrameOfReferenceUID = _valid_uid(frame) or _derived_uid("frame", session)
        given = _valid_uid(self._text("studyInformation/studyInstanceUID"))
        dataset.StudyInstanceUID = given or _derived_uid("study", session, dataset.PatientID)
        return dataset


def _describe(dataset: Dataset, plane: Image) -> None:
    geometry = Geometry.of_image(plane.head, plane.pixels.shape)
    dataset.SeriesDescription = _as_text(plane.description or "Stillheart", 64)
    dataset.ImageComments = _as_text("; ".join(["For research only", *plane.meta.get("ImageComments", [])]), 10_000)
    dataset.ImagePositionPatient = _decimals(*geometry.to_patient(np.zeros(3)))
    dataset.ImageOrientationPatient = _decimals(*geometry.directions[:2].ravel())
    dataset.PixelSpacing = _decimals(*geometry.voxel_mm[1::-1])
    dataset.SliceThickness, dataset.SliceLocation = _decimals(
        geometry.voxel_mm[2], geometry.position_mm @ geometry.directions[2]
    )
    dataset.EchoNumbers, dataset.AcquisitionNumber = int(plane.head["contrast"]) + 1, int(plane.head["set"]) + 1
    dataset.TemporalPositionIdentifier = int(plane.head["phase"]) + int(plane.head["repetition"]) + 1
    dataset.ScanOptions = "CG" if "TriggerTime" in plane.meta else None
    if "TriggerTime" in plane.meta:
        (dataset.TriggerTime,) = _decimals(float(plane.meta["TriggerTime"][0]))
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.set_pixel_data(np.ascontiguousarray(plane.pixels[0, 0]), "MONOCHROME2", 12, generate_instance_uid=False)


def _as_bytes(dataset: Dataset) -> bytes:
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def _as_text(text: str, most_bytes: int) -> str:
    """A backslash would split the value in two."""
    return re.sub(r"[\\\x00-\x1f\x7f]", " ", text).encode()[:most_bytes].decode(errors="ignore")


def _decimals(*values: float) -> list[str]:
    return [format_number_as_ds(round(float(value), 7)) for value in values]


def _valid_uid(text: str) -> str | None:
    return text if len(text) <= 64 and re.fullmatch(uid.RE_VALID_UID, text) else None


def _derived_uid(*sources: object) -> str:
    """Under 2.25, the root for UIDs made from 128-bit numbers."""
    return f"2.25.{int.from_bytes(hashlib.sha256(repr(sources).encode()).digest()[:16])}"
