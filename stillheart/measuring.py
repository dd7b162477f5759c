"""What `stillheart measure` does with an image, and the files that it leaves."""

import csv
import io
import json
import warnings
from collections.abc import Callable
from typing import Any

import nibabel
import numpy as np

from stillheart.anatomy.edited import as_outlines, in_their_phases
from stillheart.anatomy.function import CardiacFunction, body_surface_m2
from stillheart.anatomy.outlines import Outlines
from stillheart.chain import Context, Volume
from stillheart.chain.findings import Findings
from stillheart.chain.heart.pictures import frame_of
from stillheart.chain.heart.ventricles import Circumstances, labels_of, outlines_of, reported
from stillheart.chain.settings import Settings
from stillheart.chain.volume import ImageMaker
from stillheart.engine.config.registry import find_gadget
from stillheart.errors import StillheartError
from stillheart.export.dicom import as_bytes
from stillheart.export.dicom_results import results
from stillheart.export.dicom_sources import StandIns
from stillheart.export.label_reading import read_labels
from stillheart.export.measurements import Measurements, Request
from stillheart.export.nifti import as_nifti, draft_nifti, draft_niftis
from stillheart.export.stacks import Stack
from stillheart.export.stored import Stored
from stillheart.findings import causes
from stillheart.mrd.messages import ACQUISITION_HEAD, IMAGE_COUNTERS
from stillheart.provenance import provenance
from stillheart.report.contents import Contents, about_the_scan
from stillheart.report.figures import plots_png
from stillheart.report.page import report_files

_WHOLE_BEAT_PHASES = 8  # fewer are more likely a choice among the phases
_UNKNOWN_SIZE = "the file gives no voxel size, or only a default of 1 mm; --voxel-mm settles it"


def measure_into(
    files: Measurements, stored: Stored, request: Request, say: Callable[[str], None], name_patient: bool = False
) -> None:
    """All the files appear together, or none does."""
    context, head = Context(None, Settings(), say, Findings("measure")), np.zeros(1, ACQUISITION_HEAD)[0]
    cine = [
        Volume(
            pixels, stored.geometry, (), head, dict.fromkeys(IMAGE_COUNTERS, 0) | {"phase": n}, (), n * stored.frame_ms
        )
        for n, pixels in enumerate(stored.pixels)
    ]
    known = _circumstances(stored, request)
    context.say(f"{stored.name}: {len(stored.pixels[0])} slices in {len(cine)} phase(s)")
    outlines, labels = _outlines(cine, stored, request)
    files.folder.mkdir(parents=True, exist_ok=True)
    with files:
        if outlines is None:
            context.report(
                causes.WITHHELD, f"no heart was found, so nothing is measured; {known.unfit or 'try --seed-mm'}"
            )
        else:
            found = reported(cine, outlines, list(labels), context, known)
            files.add("contours.png", plots_png(context.findings.plots))
            _add_dicom(files, stored, labels, found, outlines.is_edited)
            _add_for_editors(files, stored, labels, found.phases)
            is_angiogram = len(cine) == 1 and not outlines.is_stack and stored.is_oriented and not known.unfit
            _add_views(files, [*cine, outlines], is_angiogram, context)
        draft_nifti(files, files.folder / "labels.nii.gz", _as_the_input(labels, stored))
        made_by = provenance("measure", request.recorded(), files.input_sha256)
        _add_numbers(files, context.findings, made_by)
        contents = Contents.of_steps([context.findings], **_about(stored, request, name_patient), chain="measure")
        for name, content in report_files(contents, (), made_by).items():
            files.add(name, content)


def _circumstances(stored: Stored, request: Request) -> Circumstances:
    if request.seed_mm is not None and not frame_of(stored.geometry).holds(np.array(request.seed_mm)):
        raise StillheartError("--seed-mm lies outside the image")
    number = stored.slices[0][0].number if stored.slices else lambda *_: 0.0
    surface_m2 = body_surface_m2(
        request.height_m or number("PatientSize"), request.weight_kg or number("PatientWeight")
    )
    if (request.height_m or request.weight_kg) and not surface_m2:
        raise StillheartError("give --height-m in metres and --weight-kg in kilograms, both")
    beat_ms = number("RRIntervalTimeNominal", "NominalInterval")
    beat_ms = beat_ms or stored.frame_ms * len(stored.pixels) * (len(stored.pixels) >= _WHOLE_BEAT_PHASES)
    unfit = _UNKNOWN_SIZE if stored.is_size_assumed else None
    return Circumstances(surface_m2, beat_ms, request.seed_mm is not None, stored.is_oriented, unfit)


def _outlines(cine: list[Volume], stored: Stored, request: Request) -> tuple[Outlines | None, np.ndarray]:
    """The reader's or the model's, and their labels on the image's voxels."""
    if request.labels:
        labels = in_their_phases(read_labels(request.labels, stored), stored.pixels)
        return as_outlines(labels, frame_of(stored.geometry)), labels
    if found := outlines_of(cine, request.seed_mm, str(request.model or ""), stored.is_oriented):
        return found, np.array(labels_of(cine, found, smooth=not found.is_stack))
    return None, np.zeros(stored.pixels.shape, np.uint8)


def _about(stored: Stored, request: Request, name_patient: bool) -> dict[str, Any]:
    def text(*keywords: str) -> str:
        return str(next(filter(None, map(stored.slices[0][0].tag, keywords)), "")) if stored.slices else ""

    scan = about_the_scan(
        stored.name, text("SeriesDate", "StudyDate"), text("SeriesTime", "StudyTime"), request.sex or text("PatientSex")
    )
    return {"scan": scan} | (
        {"patient": {"name": text("PatientName"), "id": text("PatientID")}} if name_patient else {}
    )


def _add_views(files: Measurements, items: list[object], is_angiogram: bool, context: Context) -> None:
    shown, maker = len(context.findings.plots), ImageMaker(context.series_index)
    made = find_gadget("standard_views")().process(iter(items), context)
    made = find_gadget("coronaries").model_validate({"enabled": is_angiogram}).process(made, context)
    if views := [maker.image(item) for item in made if isinstance(item, Volume) and item.role == "derived"]:
        draft_niftis(files, files.folder / "views.nii.gz", views)
        files.add("views.png", plots_png(context.findings.plots[shown:]))


def _as_the_input(labels: np.ndarray, stored: Stored) -> nibabel.Nifti1Image:
    if stored.nifti is None:
        return as_nifti(Stack("labels", labels, stored.geometry, stored.frame_ms, stored.is_size_assumed))
    volume = nibabel.Nifti1Image(
        labels.transpose(np.argsort(stored.file_axes)).reshape(stored.nifti.shape), None, stored.nifti.header
    )
    volume.set_data_dtype(np.uint8)
    volume.header.set_slope_inter(1, 0)
    return volume


def _add_for_editors(files: Measurements, stored: Stored, labels: np.ndarray, phases: tuple[int, int]) -> None:
    """The cine as NIfTI, unless it is that already; and each end of the beat alone, since 3D Slicer edits volumes."""
    pieces = {} if stored.nifti else {"cine": stored.pixels}
    for name, phase in zip(("end_diastole", "end_systole"), phases, strict=True) if stored.is_oriented else ():
        pieces |= {name: stored.pixels[[phase]], f"{name}_labels": labels[[phase]]}
    for name, values in pieces.items():
        volume = as_nifti(Stack(name, values, stored.geometry, stored.frame_ms, stored.is_size_assumed))
        draft_nifti(files, files.folder / f"to_edit_{name}.nii.gz", volume)


def _add_dicom(
    files: Measurements, stored: Stored, labels: np.ndarray, found: CardiacFunction, is_edited: bool
) -> None:
    if not stored.slices:
        return
    stand_ins = StandIns(stored.geometry, first := stored.slices[0][0])
    with warnings.catch_warnings(action="ignore"):  # of a patient's name, which they quote
        phases = [(stand_ins.of(stored.slices[phase]), labels[phase]) for phase in dict.fromkeys(found.phases)]
        for own in results(phases, found.numbers(), int(first.number("SeriesNumber")) % 10**9 + 9000, is_edited):
            stand_ins.replace_in(own)
            files.add(f"ventricles_{own.Modality.lower()}{own.InstanceNumber}.dcm", as_bytes(own))


def _add_numbers(files: Measurements, findings: Findings, made_by: dict[str, object]) -> None:
    content = findings.numbers | {"warnings": findings.warnings, "provenance": made_by}
    files.add("measurements.json", json.dumps(content, indent=2).encode())
    rows = [(name, value) for name, value in findings.numbers.items() if isinstance(value, float | int)]
    csv.writer(text := io.StringIO()).writerows([("measure", "value"), *rows])
    files.add("measurements.csv", text.getvalue().encode())
