"""`stillheart measure`."""

from pathlib import Path
from typing import Annotated

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show


def measure(
    image: Annotated[Path, typer.Argument(help="NIfTI, a folder of DICOM files, or an output of ours.")],
    folder: Annotated[Path, typer.Option("-o", "--folder", help="Where the results go.")] = Path("measured"),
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
    overwrite: options.Overwrite = False,
) -> None:
    """Outline and measure the ventricles in images that exist already, and cut their standard views."""
    from stillheart.export.measurements import Measurements
    from stillheart.export.reading import read_stored

    files = Measurements(folder, image, series, overwrite)
    files.check()
    stored = read_stored(image, series, voxel_mm)
    from stillheart.measuring import measure_into  # only now, so that a refusal does not wait for it

    measure_into(files, stored, lambda text: print(text, end=""), seed_mm, str(model or ""), height_m, weight_kg)
    show(f"The results are in {folder}.")
