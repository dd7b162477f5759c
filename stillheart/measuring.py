"""What `stillheart measure` does with an image, and the files that it leaves."""

import csv
import io
import json
from collections.abc import Callable
from pathlib import Path

import nibabel
import numpy as np

from stillheart.anatomy.function import Function, body_surface_m2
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
from stillheart.export.nifti import as_nifti, save_nifti, write_nifti
from stillheart.export.reading import Stored
from stillheart.export.stacks import Stack
from stillheart.mrd.messages import ACQUISITION_HEAD, IMAGE_COUNTERS
from stillheart.report.figures import plots_png
from stillheart.storage import drafted

_OURS = ("contours.png", "views.png", "views_*.nii.gz", "ventricles_*.dcm")


def measure_into(
    folder: Path, stored: Stored, say: Callable[[str], None], seed_mm: tuple[float, ...] | None = None,
    model: str = "", height_m: float = 0, weight_kg: float = 0,
) -> None:  # fmt: skip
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
    folder.mkdir(parents=True, exist_ok=True)
    for path in (path for pattern in _OURS for path in folder.glob(pattern)):
        path.unlink()  # another image's would pass for this one's
    if outlines is None:
        context.warn("no heart was found, so nothing is measured; try --seed-mm")
    else:
        labels[:] = in_parallel(lambda phase: outlines.on(frame, phase), range(len(cine)))
        found = reported(
            cine, outlines, context, surface_m2, seed_mm is not None, is_binned=outlines.chambers is not None
        )
        _write(folder / "contours.png", plots_png(context.findings.plots))
        _write_dicom(folder, stored, labels, found)
        _write_views(
            folder, [*cine, outlines], len(cine) == 1 and outlines.chambers is not None and stored.is_oriented, context
        )
    _write_labels(folder / "labels.nii.gz", labels, stored)
    _write_numbers(folder, context.findings)


def _write_views(folder: Path, items: list[object], is_angiogram: bool, context: Context) -> None:
    shown, maker = len(context.findings.plots), ImageMaker(context.series_index)
    made = find_gadget("standard_views")().process(iter(items), context)
    made = find_gadget("coronaries").model_validate({"enabled": is_angiogram}).process(made, context)
    if views := [maker.image(item) for item in made if isinstance(item, Volume) and "Derived" in item.words]:
        write_nifti(folder / "views.nii.gz", views)
        _write(folder / "views.png", plots_png(context.findings.plots[shown:]))


def _write_labels(path: Path, labels: np.ndarray, stored: Stored) -> None:
    if stored.nifti is None:
        volume = as_nifti(Stack("labels", labels, stored.geometry, stored.frame_ms))
    else:
        volume = nibabel.Nifti1Image(labels.T.reshape(stored.nifti.shape), None, stored.nifti.header)
        volume.set_data_dtype(np.uint8)
        volume.header.set_slope_inter(1, 0)
    save_nifti(path, volume)


def _write_dicom(folder: Path, stored: Stored, labels: np.ndarray, found: Function) -> None:
    if stored.slices:
        phases = [(stored.slices[phase], labels[phase]) for phase in dict.fromkeys(found.phases)]
        number = int(stored.slices[0][0].get("SeriesNumber") or 0) + 9000
        for own in results(phases, found.numbers(), number):
            _write(folder / f"ventricles_{own.Modality.lower()}{own.InstanceNumber}.dcm", as_bytes(own))


def _write_numbers(folder: Path, findings: Findings) -> None:
    _write(
        folder / "measurements.json", json.dumps(findings.numbers | {"warnings": findings.warnings}, indent=2).encode()
    )
    rows = [(name, value) for name, value in findings.numbers.items() if isinstance(value, float | int)]
    csv.writer(text := io.StringIO()).writerows([("measure", "value"), *rows])
    _write(folder / "measurements.csv", text.getvalue().encode())


def _write(path: Path, content: bytes) -> None:
    with drafted(path) as draft:
        draft.write_bytes(content)
