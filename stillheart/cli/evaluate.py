"""`stillheart evaluate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show
from stillheart.errors import StillheartError


def evaluate(
    images: Annotated[list[Path] | None, typer.Argument(help="Outputs with 3D images.")] = None,
    truth: Annotated[Path | None, typer.Argument(help="The NAME.truth.npz that `simulate` wrote, if any.")] = None,
    group: options.Group = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object an image.")] = False,
    table: Annotated[Path | None, typer.Option(help="Write the scores as NAME.csv or NAME.json.")] = None,
    figure: Annotated[Path | None, typer.Option(help="Draw the series side by side, as NAME.png or NAME.pdf.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score images: sharpness and contrast, and against a simulation's truth also error, SSIM and SNR."""
    from stillheart.destination import Destination
    from stillheart.evaluating import Evaluation
    from stillheart.simulation.truth import Truth
    from stillheart.tables import as_csv

    files = [*(images or ()), *filter(None, [truth])]
    truths, outputs = (
        [path for path in files if path.suffix.lower() == ".npz"],
        [path for path in (table, figure) if path],
    )
    if len(truths) > 1 or not (images := [path for path in dict.fromkeys(files) if path not in truths]):
        raise StillheartError("name one file of images or more, and one truth at most")
    for path, suffixes in ((table, (".csv", ".json")), (figure, (".png", ".pdf"))):
        if path and (path.suffix.lower() not in suffixes or not path.parent.is_dir()):
            raise StillheartError(f"cannot write {path}: end it in {' or '.join(suffixes)}, in a folder that exists")
    source = repr(sorted(path.resolve() for path in files))
    destinations = {path: Destination(path, source, overwrite) for path in outputs}
    for destination in destinations.values():
        destination.check()
    evaluation, rows = Evaluation(Truth.load(truths[0]) if truths else None, show), []
    for row in (row for path in images for row in evaluation.rows(path, group, len(images) > 1)):
        rows.append(_flat(row))
        print(json.dumps(row) if as_json else _in_words(row), flush=True)
    contents = {figure: evaluation.figure(figure.suffix[1:].lower())} if figure else {}
    if table:
        contents[table] = as_csv(rows) if table.suffix.lower() == ".csv" else json.dumps(rows, indent=1).encode()
    for path, content in contents.items():
        with destinations[path]:
            destinations[path].write(path, content)


def _flat(row: dict[str, Any]) -> dict[str, object]:
    """With a column for each vessel, and nothing for NaN."""
    flat: dict[str, Any] = {}
    for name, value in row.items():
        flat |= {f"{part}_{name}": own for part, own in value.items()} if isinstance(value, dict) else {name: value}
    return {name: own if isinstance(own, str) else round(float(own), 4) for name, own in flat.items() if own == own}


def _in_words(row: dict[str, Any]) -> str:
    if "error" not in row:
        found = (f"{name.replace('_', ' ')} {value:.3g}" for name, value in row.items() if not isinstance(value, str))
        return f"{row['image']!r}: {', '.join(found) or 'no heart was found'}"
    vessels = ", ".join(f"{side} {value:.0f}%" for side, value in row["vessel_sharpness_percent"].items())
    return (
        "{image!r}: error {error:.3f}, SSIM {ssim:.3f}, edge sharpness {edge_sharpness_per_mm:.2f}/mm, contrast ratio "
        "{contrast_ratio:.2f}, SNR {snr:.1f}, vessel sharpness {vessels}, contraction {contraction:.2f}, "
        "{shift_mm:.1f} mm from end-expiration"
    ).format(vessels=vessels, **row)
