"""What `stillheart measure` does with an image, and the files that it leaves."""

import csv
import io
import json
from collections.abc import Callable

import nibabel
import numpy as np

from stillheart.anatomy.function import CardiacFunction, body_surface_m2
from stillheart.chain import Context, Volume
from stillheart.chain.findings import Findings
from stillheart.chain.heart.ventricles import frame_of, outlines_of, reported
from stillheart.chain.settings import Settings
from stillheart.chain.volume import ImageMaker
from stillheart.compute import in_parallel
from stillheart.engine.config.registry import find_gadget
from stillheart.errors import StillheartError
from stillheart.export.dicom import as_bytes
from stillheart.export.dicom_results import results
from stillheart.export.measurements import Measurements
from stillheart.export.nifti import as_nifti, draft_nifti, draft_niftis
from stillheart.export.stacks import Stack
from stillheart.export.stored import Stored
from stillheart.findings import causes
from stillheart.mrd.messages import ACQUISITION_HEAD, IMAGE_COUNTERS
from stillheart.report.figures import plots_png

_UNKNOWN_SIZE = "the file gives no voxel size, or only a default of 1 mm; --voxel-mm settles it"


def measure_into(
    files: Measurements, stored: Stored, say: Callable[[str], None], seed_mm: tuple[float, ...] | None = None,
    model: str = "", height_m: float = 0, weight_kg: float = 0,
) -> None:  # fmt: skip
    """All the files appear together, or none does."""
    frame, context = frame_of(stored.geometry), Context(None, Settings(), say, Findings("measure"))
    if seed_mm is not None and not frame.holds(np.array(seed_mm)):
        raise StillheartError("--seed-mm lies outside the image")
    person = stored.slices[0][0] if stored.slices else {}
    surface_m2 = body_surface_m2(
        height_m or float(person.get("PatientSize") or 0), weight_kg or float(person.get("PatientWeight") or 0)
    )
    if (height_m or weight_kg) and not surface_m2:
        raise StillheartError("give --height-m in metres and --weight-kg in kilograms, both")
    head, counters = np.zeros(1, ACQUISITION_HEAD)[0], dict.fromkeys(IMAGE_COUNTERS, 0)
    cine = [
        Volume(pixels, stored.geometry, (), head, counters | {"phase": n}, (), n * stored.frame_ms)
        for n, pixels in enumerate(stored.pixels)
    ]
    outlines, labels = outlines_of(cine, seed_mm, model, stored.is_oriented), np.zeros(stored.pixels.shape, np.uint8)
    unfit = _UNKNOWN_SIZE if stored.is_size_assumed else None
    files.folder.mkdir(parents=True, exist_ok=True)
    with files:
        if outlines is None:
            context.report(causes.WITHHELD, f"no heart was found, so nothing is measured; {unfit or 'try --seed-mm'}")
        else:
            labels[:] = in_parallel(lambda phase: outlines.on(frame, phase), range(len(cine)))
            is_volume = outlines.chambers is not None
            found = reported(cine, outlines, context, surface_m2, seed_mm is not None, is_volume, unfit)
            files.add("contours.png", plots_png(context.findings.plots))
            _add_dicom(files, stored, labels, found)
            is_angiogram = len(cine) == 1 and is_volume and stored.is_oriented and not unfit
            _add_views(files, [*cine, outlines], is_angiogram, context)
        draft_nifti(files, files.folder / "labels.nii.gz", _as_the_input(labels, stored))
        _add_numbers(files, context.findings)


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
    volume = nibabel.Nifti1Image(labels.T.reshape(stored.nifti.shape), None, stored.nifti.header)
    volume.set_data_dtype(np.uint8)
    volume.header.set_slope_inter(1, 0)
    return volume


def _add_dicom(files: Measurements, stored: Stored, labels: np.ndarray, found: CardiacFunction) -> None:
    if stored.slices and all(own.get("PixelSpacing") for own in stored.slices[0]):  # a segmentation must repeat it
        phases = [(stored.slices[phase], labels[phase]) for phase in dict.fromkeys(found.phases)]
        number = int(stored.slices[0][0].get("SeriesNumber") or 0) + 9000
        for own in results(phases, found.numbers(), number):
            files.add(f"ventricles_{own.Modality.lower()}{own.InstanceNumber}.dcm", as_bytes(own))


def _add_numbers(files: Measurements, findings: Findings) -> None:
    files.add("measurements.json", json.dumps(findings.numbers | {"warnings": findings.warnings}, indent=2).encode())
    rows = [(name, value) for name, value in findings.numbers.items() if isinstance(value, float | int)]
    csv.writer(text := io.StringIO()).writerows([("measure", "value"), *rows])
    files.add("measurements.csv", text.getvalue().encode())
