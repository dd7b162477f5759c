"""`stillheart openrecon`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show


def openrecon(
    folder: Annotated[Path, typer.Option("-o", "--folder", help="Where the package goes.")] = Path("dist"),
    source: Annotated[Path, typer.Option(help="A checkout of this version of Stillheart.")] = Path(),
    base_image: Annotated[str | None, typer.Option(help="Any image with Python 3.11 or newer.")] = None,
    only_label: Annotated[bool, typer.Option("--label", help="Just print the image's label.")] = False,
    va70: Annotated[bool, typer.Option("--va70", help="For scanner software from VA70 on, and not VA60.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Build the package for Siemens OpenRecon, with buildah. No scanner has run it yet."""
    from stillheart.openrecon.label import label
    from stillheart.openrecon.package import build_package

    if only_label:
        print(json.dumps(label(), indent=2))
    else:
        show(f"The package is {build_package(source, folder, base_image, va70, overwrite)}.")
