"""The ventricles as DICOM segmentations and a structured report, which a workstation can show and correct."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydicom import Dataset

from stillheart.export.dicom_identity import derived_uid
from stillheart.provenance import build

_SEGMENTS = (("Right ventricle", "53085002"), ("Left ventricle's muscle", "49848007"), ("Left ventricle", "87878005"))
# LOINC codes of the left and the right ventricle's numbers, and their unit.
_MEASURES = {
    "ejection_fraction_percent": ("Ejection Fraction", "8811-2", "8818-7", "%"),
    "end_diastolic_ml": ("End Diastolic Volume", "8821-1", "8822-9", "ml"),
    "end_systolic_ml": ("End Systolic Volume", "8823-7", "8824-5", "ml"),
    "stroke_volume_ml": ("Stroke Volume", "20562-5", "8779-1", "ml"),
    "mass_g": ("Mass", "18087-7", "", "g"),
}
_PHASES = (("End diastole", "416190007"), ("End systole", "416430001"))
_MAY_BE_EMPTY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyID", "StudyDate", "StudyTime",
    "AccessionNumber", "ReferringPhysicianName",
)  # fmt: skip


def results(
    phases: Sequence[tuple[Sequence[Dataset], np.ndarray]], numbers: Mapping[str, float], series_number: int,
    is_edited: bool = False,
) -> list[Dataset]:  # fmt: skip
    """A segmentation at end-diastole and one at end-systole, each from its slices and their labels (slice, y, x).

    Then the report, if there are numbers.
    """
    import highdicom

    for source in (source for sources, _ in phases for source in sources):
        for keyword in _MAY_BE_EMPTY:
            source.setdefault(keyword, None)
    content = (phases[0][0][0].SOPInstanceUID, repr(numbers), is_edited, *(int(labels.sum()) for _, labels in phases))
    description = "Ventricles, " + ("edited" if is_edited else "model-labelled")

    def identity(kind: str, number: int) -> dict[str, Any]:
        return {
            "series_instance_uid": derived_uid(*content, kind), "sop_instance_uid": derived_uid(*content, kind, number),
            "series_number": series_number + (kind == "SR"), "instance_number": number, "manufacturer": "Stillheart",
            "series_description": description, "specific_character_set": "ISO_IR 192",
        }  # fmt: skip

    found: list[Dataset] = []
    for number, (sources, labels) in enumerate(phases, 1):
        name = _PHASES[number - 1][0] if len(phases) > 1 else "One phase"
        found.append(highdicom.seg.Segmentation(
            sources, labels.astype(np.uint8), "BINARY", _segments(highdicom, is_edited), **identity("SEG", number),
            manufacturer_model_name="Stillheart", software_versions=build(), device_serial_number="none",
            content_label=name.upper().replace(" ", "_"),
            content_description=f"{name}, {float(sources[0].get('TriggerTime') or 0):.0f} ms after the trigger",
        ))  # fmt: skip
    if numbers:
        evidence = [*(source for sources, _ in phases for source in sources), *found]
        report = _report(highdicom, numbers, found, derived_uid(*content, "tracking"))
        found.append(highdicom.sr.Comprehensive3DSR(evidence, report, **identity("SR", 1)))
    return found


def _segments(highdicom: Any, is_edited: bool) -> list[Any]:
    code, how = highdicom.sr.CodedConcept, "SEMIAUTOMATIC" if is_edited else "AUTOMATIC"
    algorithm = highdicom.AlgorithmIdentificationSequence(
        "Stillheart", code("123110", "DCM", "Artificial Intelligence"), build()
    )
    category = code("91723000", "SCT", "Anatomical Structure")
    return [
        highdicom.seg.SegmentDescription(n, name, category, code(value, "SCT", name), how, algorithm)
        for n, (name, value) in enumerate(_SEGMENTS, 1)
    ]


def _report(highdicom: Any, numbers: Mapping[str, float], segmentations: list[Dataset], uid: str) -> Any:
    """Template 1500. A volume or a mass refers to its segment, and the rest make a group for each ventricle."""
    sr, groups = highdicom.sr, []
    for side, place, blood in (("left", 0, 3), ("right", 1, 1)):
        for names, segment, phase in (
            (["end_diastolic_ml"], blood, 0), (["end_systolic_ml"], blood, 1), (["mass_g"], 2, 0),
            (["ejection_fraction_percent", "stroke_volume_ml"], blood, None),
        ):  # fmt: skip
            measurements = [
                sr.Measurement(
                    sr.CodedConcept(codes[place], "LN", f"{side.title()} Ventricular {meaning}"),
                    numbers[f"{side}_{name}"], sr.CodedConcept(unit, "UCUM", unit),
                )
                for name, (meaning, *codes, unit) in _MEASURES.items() if name in names and f"{side}_{name}" in numbers
            ]  # fmt: skip
            if not measurements:
                continue
            site = sr.FindingSite(sr.CodedConcept(_SEGMENTS[segment - 1][1], "SCT", _SEGMENTS[segment - 1][0]))
            tracking = sr.TrackingIdentifier(derived_uid(uid, side, *names), f"{side} ventricle, {names[0]}")
            shared = {"tracking_identifier": tracking, "measurements": measurements, "finding_sites": [site]}
            if phase is None:
                groups.append(sr.MeasurementsAndQualitativeEvaluations(**shared))
                continue
            when = (
                sr.CodedConcept("272518008", "SCT", "Cardiac Cycle Point"),
                sr.CodedConcept(_PHASES[phase][1], "SCT", _PHASES[phase][0]),
            )
            groups.append(sr.VolumetricROIMeasurementsAndQualitativeEvaluations(
                referenced_segment=sr.ReferencedSegment.from_segmentation(segmentations[phase], segment),
                qualitative_evaluations=[sr.QualitativeEvaluation(*when)], **shared,
            ))  # fmt: skip
    device = sr.DeviceObserverIdentifyingAttributes(derived_uid("Stillheart"), name="Stillheart")
    observer = sr.ObservationContext(
        observer_device_context=sr.ObserverContext(sr.CodedConcept("121007", "DCM", "Device"), device)
    )
    return sr.MeasurementReport(observer, sr.CodedConcept("241620005", "SCT", "Cardiac MRI"), groups)
