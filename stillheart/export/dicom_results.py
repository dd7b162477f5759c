"""The ventricles as DICOM segmentations and a structured report, which a workstation can show and correct."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydicom import Dataset

from stillheart import __version__
from stillheart.export.dicom_identity import derived_uid

_SEGMENTS = (("Right ventricle", "53085002"), ("Left ventricle's muscle", "49848007"), ("Left ventricle", "87878005"))
# LOINC codes of the left and the right ventricle's numbers, and their unit.
_MEASURES = {
    "ejection_fraction_percent": ("Ejection Fraction", "8811-2", "8818-7", "%"),
    "end_diastolic_ml": ("End Diastolic Volume", "8821-1", "8822-9", "ml"),
    "end_systolic_ml": ("End Systolic Volume", "8823-7", "8824-5", "ml"),
    "stroke_volume_ml": ("Stroke Volume", "20562-5", "8779-1", "ml"),
    "mass_g": ("Mass", "18087-7", "", "g"),
}
_MAY_BE_EMPTY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyID", "StudyDate", "StudyTime",
    "AccessionNumber", "ReferringPhysicianName",
)  # fmt: skip


def results(
    phases: Sequence[tuple[Sequence[Dataset], np.ndarray]], numbers: Mapping[str, float], series_number: int
) -> list[Dataset]:
    """A segmentation for each phase, given as its slices and their labels (slice, y, x); then the report, if any."""
    import highdicom

    for source in (source for sources, _ in phases for source in sources):
        for keyword in _MAY_BE_EMPTY:
            source.setdefault(keyword, None)
    content = (phases[0][0][0].SOPInstanceUID, repr(numbers), *(int(labels.sum()) for _, labels in phases))

    def identity(kind: str, number: int) -> dict[str, Any]:
        uids = {
            "series_instance_uid": derived_uid(*content, kind),
            "sop_instance_uid": derived_uid(*content, kind, number),
        }
        return uids | {
            "series_number": series_number + (kind == "SR"),
            "instance_number": number,
            "manufacturer": "Stillheart",
        }

    found: list[Dataset] = [
        highdicom.seg.Segmentation(
            sources, labels.astype(np.uint8), "BINARY", _segments(highdicom), **identity("SEG", number),
            manufacturer_model_name="Stillheart", software_versions=__version__, device_serial_number="none",
            series_description="Ventricles, model-labelled", content_label="VENTRICLES",
        )
        for number, (sources, labels) in enumerate(phases, 1)
    ]  # fmt: skip
    if numbers:
        evidence = [*(source for sources, _ in phases for source in sources), *found]
        report = _report(highdicom, numbers, derived_uid(*content, "tracking"))
        found.append(
            highdicom.sr.Comprehensive3DSR(evidence, report, **identity("SR", 1), series_description="Ventricles")
        )
    return found


def _segments(highdicom: Any) -> list[Any]:
    code = highdicom.sr.CodedConcept
    algorithm = highdicom.AlgorithmIdentificationSequence(
        "Stillheart", code("123110", "DCM", "Artificial Intelligence"), __version__
    )
    category = code("123037004", "SCT", "Anatomical Structure")
    return [
        highdicom.seg.SegmentDescription(n, name, category, code(value, "SCT", name), "AUTOMATIC", algorithm)
        for n, (name, value) in enumerate(_SEGMENTS, 1)
    ]


def _report(highdicom: Any, numbers: Mapping[str, float], uid: str) -> Any:
    """Template 1500, with a group of measurements for each ventricle."""
    sr, groups = highdicom.sr, []
    for side, place in (("left", 0), ("right", 1)):
        measurements = [
            sr.Measurement(
                sr.CodedConcept(codes[place], "LN", f"{side.title()} Ventricular {meaning}"), numbers[f"{side}_{name}"],
                sr.CodedConcept(unit, "UCUM", unit),
            )
            for name, (meaning, *codes, unit) in _MEASURES.items() if f"{side}_{name}" in numbers
        ]  # fmt: skip
        if measurements:
            tracking = sr.TrackingIdentifier(derived_uid(uid, side), f"{side} ventricle")
            groups.append(sr.MeasurementsAndQualitativeEvaluations(tracking, measurements=measurements))
    device = sr.DeviceObserverIdentifyingAttributes(derived_uid("Stillheart"), name="Stillheart")
    observer = sr.ObservationContext(
        observer_device_context=sr.ObserverContext(sr.CodedConcept("121007", "DCM", "Device"), device)
    )
    return sr.MeasurementReport(observer, sr.CodedConcept("241620005", "SCT", "Cardiac MRI"), groups)
