"""R-wave times from a CSV file, as people and spreadsheets save one."""

import csv
import re
from pathlib import Path

import numpy as np

from stillheart.errors import StillheartError
from stillheart.mrd.text import decode_text

_TIME = re.compile(r"""[='"]*\s*(\+?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*s?"?""", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\d+(,\d+)?")


def read_beat_times(path: Path) -> tuple[float, ...]:
    """In seconds, from the first column that is neither empty nor a count of the rows. Titles above are skipped."""
    try:
        lines = decode_text(path.read_bytes()).split("\n")
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=_delimiter(lines))]
    except (OSError, csv.Error) as error:
        raise StillheartError(f"cannot read the beat times in {path}: {error}; save them as CSV") from None
    numbered = [(line, row) for line, row in enumerate(rows, 1) if any(row) and not row[0].startswith("#")]
    body = next((numbered[n:] for n, (_, row) in enumerate(numbered) if any(map(_TIME.fullmatch, row[:3]))), [])
    columns = [[row[n] if n < len(row) else "" for _, row in body] for n in range(len(body[0][1]) if body else 0)]
    filled = [column for column in columns if _TIME.fullmatch(column[0])]
    cells = next((column for column in filled if not _counts_rows(column)), filled[0] if filled else [])
    times = []
    for (line, _), cell in zip(body, cells, strict=True):
        if not (match := _TIME.fullmatch(cell)):
            raise StillheartError(f"{path}, line {line}: {cell[:30]!r} is not a time in seconds; remove or mend it")
        times.append(float(match[1].replace(",", ".")))
    intervals = np.diff(times)
    if len(times) < 3 or not ((intervals > 0.15) & (intervals < 3)).all():
        raise StillheartError(f"{path} must list at least three beat times in seconds, each 0.15 to 3 s after the last")
    return tuple(times)


def _delimiter(lines: list[str]) -> str:
    """By the rows of numbers, since a title may hold any mark."""
    body = [line.strip() for line in lines if re.match(r"""[\s,;|"'=+]*\.?\d""", line)]
    for mark in ";\t|":
        if body and all(mark in line for line in body[-3:]):
            return mark
    return ";" if all(map(_DECIMAL_COMMA.fullmatch, body)) else ","


def _counts_rows(column: list[str]) -> bool:
    return column[0] in ("0", "1") and column == [str(int(column[0]) + n) for n in range(len(column))]
