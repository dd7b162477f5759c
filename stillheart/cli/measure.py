"""`stillheart measure`."""

import functools
from pathlib import Path
from typing import Annotated

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show
from stillheart.errors import StillheartError
from stillheart.export.measurements import Measurements, Request


def measure(
    image: Annotated[list[Path], typer.Argument(help="NIfTI, DICOM or an output of ours. Several make a cohort.")],
    folder: Annotated[Path, typer.Option("-o", "--folder", help="Where the results go.")] = Path("measured"),
    labels: Annotated[
        list[Path] | None,
        typer.Option(exists=True, dir_okay=False, help="Edited labels, as NIfTI or NRRD. Repeatable."),
    ] = None,
    series: Annotated[str | None, typer.Option(help="Words of its description. By default the largest cine.")] = None,
    seed_mm: Annotated[
        tuple[float, float, float] | None, typer.Option(help="A point in the left ventricle, in LPS millimetres.")
    ] = None,
    model: Annotated[Path | None, typer.Option(help="An ONNX slice model of your own.")] = None,
    height_m: Annotated[
        float, typer.Option(help="With the weight, it gives indexed numbers. DICOM may have both.")
    ] = 0,
    weight_kg: Annotated[float, typer.Option(help="See --height-m.")] = 0,
    voxel_mm: Annotated[
        tuple[float, float, float] | None, typer.Option(help="Along x, y and z, in place of what the file says.")
    ] = None,
    sex: Annotated[str | None, typer.Option(metavar="F|M", help="For the normal ranges. DICOM may have it.")] = None,
    overwrite: options.Overwrite = False,
    name_patient: options.NamePatient = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Outline and measure the ventricles in images that exist already, and write the page that shows them."""
    if sex and sex.upper() not in ("F", "M", "FEMALE", "MALE"):
        raise StillheartError("--sex takes F or M")
    model, edited = model and model.absolute(), tuple(labels or ())
    request = Request(series, seed_mm, model, height_m, weight_kg, sex, voxel_mm, edited)
    work = functools.partial(_measure_one, request, overwrite, name_patient)
    if len(image) == 1:
        work(image[0], folder)
        return show(f"The results are in {folder}. Open index.html.")
    if labels or seed_mm or height_m or weight_kg:
        raise StillheartError("--labels, --seed-mm, --height-m and --weight-kg belong to one patient: give one image")
    from stillheart.cohort import run_cohort

    run_cohort(work, image, folder, repr((request.recorded(), name_patient)), show, scheduler)


def _measure_one(request: Request, overwrite: bool, name_patient: bool, image: Path, folder: Path) -> None:
    from stillheart.export.reading import read_stored

    files = Measurements(folder, image, request, overwrite)
    files.check()
    stored = read_stored(image, request.series, request.voxel_mm)
    from stillheart.measuring import measure_into  # only now, so that a refusal does not wait for it

    measure_into(files, stored, request, lambda text: print(text, end=""), name_patient)
