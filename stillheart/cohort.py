"""One command on many inputs: a folder for each, and one table of all."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stillheart.destination import Destination
from stillheart.errors import StillheartError
from stillheart.provenance import build, content_digest
from stillheart.resources import state_folder
from stillheart.storage import write_whole
from stillheart.tables import as_csv

Work = Callable[[Path, Path], None]
"""Takes an input and its folder, and leaves a report.json there."""
_FIRST_COLUMNS = ("input", "folder", "verdict", "cause", "withheld", "error")
_MEASURE = re.compile(r"(left|right)_.*|[A-Z]+_(length_mm|sharpness_percent)|beats_per_minute|body_surface_m2|outlines")


def run_cohort(
    work: Work, inputs: list[Path], folder: Path, recipe: str, say: Callable[[str], None], scheduler: str | None
) -> None:
    """`recipe` holds all that the results depend on besides the input and the build. Finished ones are not repeated."""
    if folder.suffix and not folder.is_dir():
        raise StillheartError(f"several inputs need a folder for -o, and not {folder.name}")
    inputs = list(dict.fromkeys(Path(os.path.abspath(path)) for path in inputs))
    table = Destination(folder / "table.csv", "a cohort")
    table.check()
    folder.mkdir(parents=True, exist_ok=True)
    jobs = [(work, path, folder.resolve() / name, recipe) for path, name in zip(inputs, _names(inputs), strict=True)]
    rows: list[dict[str, object]] = []
    for row in _rows(jobs, scheduler, say):
        rows.append(row)
        say(f"[{len(rows)}/{len(jobs)}] {row['folder']}: {row['verdict']} {row['error']}")
        with table:
            table.write(folder / "table.csv", as_csv(rows, _FIRST_COLUMNS))
    say(f"The table is {folder / 'table.csv'}.")
    if failed := sum(bool(row["error"]) for row in rows):
        raise StillheartError(f"{failed} of {len(rows)} inputs failed; the same command tries those again")


def _rows(
    jobs: list[tuple[Any, ...]], scheduler: str | None, say: Callable[[str], None]
) -> Iterator[dict[str, object]]:
    if not scheduler:
        return (_attempt(*job) for job in jobs)
    from stillheart.engine.cluster import map_on_cluster

    return map_on_cluster(scheduler, _attempt, jobs, lambda _, text, /, **evidence: say(f"WARNING {text}"))


def _names(inputs: list[Path]) -> list[str]:
    """Each one's path below what they have in common, and without its extension where that leaves it unique."""
    common = os.path.commonpath([path.parent for path in inputs])
    whole = ["_".join(path.relative_to(common).parts) for path in inputs]
    short = [
        re.sub(r"\.(nii\.gz|\w{2,4})$", "", name) if path.is_file() else name
        for name, path in zip(whole, inputs, strict=True)
    ]
    names = next((own for own in (short, whole) if len({name.casefold() for name in own}) == len(own)), None)
    return names or [f"{number}_{name}" for number, name in enumerate(whole, 1)]


def _attempt(work: Work, path: Path, folder: Path, recipe: str) -> dict[str, object]:
    report, row = folder / "report.json", {"input": str(path), "folder": folder.name, "verdict": "failed", "error": ""}
    note = state_folder() / "cohorts" / hashlib.sha256(os.fsencode(folder)).hexdigest()[:32]
    try:
        asked = hashlib.sha256(repr((build(), recipe, content_digest(path))).encode()).hexdigest()
        if not (note.is_file() and note.read_text() == f"{asked} {content_digest(report)}"):
            work(path, folder)
            with contextlib.suppress(OSError):  # it is then done again, which loses nothing
                write_whole(note, f"{asked} {content_digest(report)}".encode())
        return row | _of_the_report(json.loads(report.read_bytes()))
    except Exception as error:  # the others must go on. A library's own words may quote the patient
        return {**row, "error": str(error) if isinstance(error, StillheartError | OSError) else type(error).__name__}


def _of_the_report(facts: dict[str, Any]) -> dict[str, object]:
    numbers = {name: value for step in facts["steps"] for name, value in step["numbers"].items()}
    row = {"verdict": facts["verdict"]["level"], "cause": facts["verdict"]["cause"]}
    row["withheld"] = "; ".join(finding["text"] for finding in facts["findings"] if finding["code"] == "withheld")
    row |= {name: value for name, value in numbers.items() if _MEASURE.fullmatch(name)}
    for name, ends in numbers.get("intervals", {}).items():
        row |= dict(zip((f"{name}_low", f"{name}_high"), ends, strict=True))
    return row | {name: json.dumps(own) if isinstance(own, dict) else own for name, own in facts["provenance"].items()}
