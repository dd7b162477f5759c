"""Images as DICOM MR slices."""

import io
import json
import re
from collections.abc import Iterable, Iterator

import numpy as np
from pydicom import DataElement, Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.valuerep import format_number_as_ds

from stillheart import __version__
from stillheart.export.dicom_identity import derived_uid, digest, fingerprint, first_series_number, study_and_frame_uids
from stillheart.export.dicom_results import results
from stillheart.export.display import (
    DERIVATION,
    MEASUREMENTS,
    TWELVE_BIT_TOP,
    in_the_frame_of_reference,
    slices_of,
    window_top,
)
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import Header
from stillheart.mrd.messages import DicomFile, Image
from stillheart.provenance import build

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
    "PatientSize": "subjectInformation/patientHeight_m",
    "MagneticFieldStrength": "acquisitionSystemInformation/systemFieldStrength_T",
    "RepetitionTime": "sequenceParameters/TR",
    "EchoTime": "sequenceParameters/TE",
    "FlipAngle": "sequenceParameters/flipAngle_deg",
}


class DicomConverter:
    """The images of one scan. Each call of `convert` makes whole series, so that their UIDs and scales cover all."""

    def __init__(self, header: Header | None) -> None:
        self._header, self._series, self._first_number = header, 0, 0
        self._study: Dataset | None = None
        self._cine: dict[tuple[int, bytes], Dataset] = {}
        """Its slices without their pixels, by phase and position."""

    def convert(self, images: Iterable[Image]) -> Iterator[DicomFile]:
        """A cine's slices come one after another, each with its phases in order, and each breath is a series."""
        series: dict[tuple[int, int], list[Image]] = {}
        for image in (in_the_frame_of_reference(image, self._header) for image in images):
            breath = int(image.head["set"]) if "TriggerTime" in image.meta else 0
            series.setdefault((int(image.head["image_series_index"]), breath), []).append(image)
        peaks: dict[int, float] = {}
        for (index, _), members in series.items():
            peaks[index] = max(peaks.get(index, 0), *(float(_values(image).max()) for image in members))
        for (index, breath), members in series.items():
            if MEASUREMENTS in members[0].meta and (files := self._results(members)):
                yield from files
            else:
                yield from self._files(members, peaks[index], f"_breath{breath}" * bool(breath))

    def _results(self, labels: list[Image]) -> list[DicomFile]:
        """None unless the cine that they outline came before."""
        phases: dict[int, list[Image]] = {}
        for plane in (plane for image in labels for plane in slices_of(image)):
            if _place(plane) not in self._cine:
                return []
            phases.setdefault(int(plane.head["phase"]), []).append(plane)
        pairs = [
            ([self._cine[_place(p)] for p in own], np.array([p.pixels[0, 0] for p in own])) for own in phases.values()
        ]
        found = results(pairs, json.loads(labels[0].meta[MEASUREMENTS][0]), self._first_number + self._series + 1)
        first, self._series = self._series, self._series + 2
        return [
            DicomFile(as_bytes(own), f"series{first + (own.Modality == 'SR'):03}_{own.InstanceNumber:06}.dcm")
            for own in found
        ]

    def _files(self, images: list[Image], peak: float, suffix: str) -> Iterator[DicomFile]:
        content = digest(self._header and self._header.xml, __version__, self._series, *map(fingerprint, images))
        if self._study is None:
            self._study, self._first_number = (
                self._patient_and_study(),
                first_series_number(self._header, images[0], content),
            )
            self._study.StudyInstanceUID, self._study.FrameOfReferenceUID = study_and_frame_uids(self._header, content)
        shared, self._series = Dataset(), self._series + 1
        shared.update(self._study)
        shared.SeriesNumber = self._first_number + self._series
        shared.SeriesInstanceUID = derived_uid(shared.StudyInstanceUID, shared.SeriesNumber, content, peak)
        shared.SeriesDescription = _as_text(images[0].description or "Stillheart", 64 - len(suffix)) + suffix
        shared.MRAcquisitionType = "3D" if images[0].pixels.shape[1] > 1 else "2D"
        is_kept = peak <= TWELVE_BIT_TOP and all(image.pixels.dtype == np.uint16 for image in images)
        scale = 1 if is_kept else TWELVE_BIT_TOP / (peak or 1)
        top = max(scale * max(window_top(_values(image)) for image in images), 1)
        shared.WindowCenter, shared.WindowWidth = _decimals(top / 2, top)
        _describe_series(shared, images)
        planes = [plane for image in images for plane in slices_of(image)]
        if "CardiacNumberOfImages" in shared:
            planes.sort(key=lambda plane: tuple(int(plane.head[name]) for name in ("contrast", "slice", "phase")))
        for number, plane in enumerate(planes, 1):
            dataset = Dataset()
            dataset.update(shared)
            dataset.SOPInstanceUID, dataset.InstanceNumber = derived_uid(shared.SeriesInstanceUID, number), number
            pixels = np.rint(np.nan_to_num(_values(plane)) * scale).clip(0, TWELVE_BIT_TOP).astype(np.uint16)
            _describe(dataset, Image(plane.head, pixels, plane.meta))
            if (echo := int(plane.head["contrast"])) > 0:
                times_ms = self._header.numbers("sequenceParameters/TE") if self._header else []
                dataset["EchoTime"] = DataElement("EchoTime", "DS", _decimals(*times_ms[echo : echo + 1]))
            yield DicomFile(as_bytes(dataset), f"series{self._series - 1:03}_{number:06}.dcm")
            if plane.role == "cine" and not plane.head["set"]:
                del dataset.PixelData
                self._cine[_place(plane)] = dataset

    def _text(self, path: str) -> str:
        return self._header.text(path) if self._header else ""

    def _patient_and_study(self) -> Dataset:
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
        dataset.ScanningSequence, dataset.SequenceVariant = "RM", "NONE"
        dataset.SoftwareVersions = f"Stillheart {build()}"
        return dataset


def _place(plane: Image) -> tuple[int, bytes]:
    return int(plane.head["phase"]), plane.head["position"].tobytes()


def _values(image: Image) -> np.ndarray:
    return np.abs(image.pixels) * np.float32(image.meta.get("RescaleSlope", ["1"])[0])


def _describe_series(dataset: Dataset, images: list[Image]) -> None:
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "OTHER"]
    if images[0].role == "derived":
        kind = images[0].meta.get(DERIVATION, ["OTHER"])[0]
        dataset.ImageType, dataset.DerivationDescription = ["DERIVED", "SECONDARY", kind], dataset.SeriesDescription
    times_ms = {int(image.head["phase"]): float(image.meta.get("TriggerTime", ["0"])[0]) for image in images}
    if len(times_ms) > 1:
        dataset.CardiacNumberOfImages = dataset.NumberOfTemporalPositions = len(times_ms)
        if step_ms := np.ptp(list(times_ms.values())) / (len(times_ms) - 1):
            dataset.NominalInterval = round(step_ms * len(times_ms))
            (dataset.TemporalResolution,) = _decimals(step_ms)


def _describe(dataset: Dataset, plane: Image) -> None:
    geometry = Geometry.of_image(plane.head, plane.pixels.shape)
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


def as_bytes(dataset: Dataset) -> bytes:
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def _as_text(text: str, most_bytes: int) -> str:
    """A backslash would split the value in two."""
    return re.sub(r"[\\\x00-\x1f\x7f]", " ", text).encode()[:most_bytes].decode(errors="ignore")


def _decimals(*values: float) -> list[str]:
    return [format_number_as_ds(round(float(value), 7)) for value in values]
