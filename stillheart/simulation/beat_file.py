"""R-wave times from a CSV file, as people and spreadsheets save one."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from stillheart.errors import StillheartError
from stillheart.mrd.text import decode_text

_TIME = re.compile(r"""[='"]*\s*(\+?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*s?"?""", re.IGNORECASE)
_NO_TIME = re.compile(r"nan|-?inf\w*|#?n/?a|#.*[!?]", re.IGNORECASE)
_Row = tuple[int, list[str]]
_DECIMAL_COMMA = re.compile(r"\d+(,\d+)?")


def read_beat_times(path: Path) -> tuple[float, ...]:
    """In seconds, from the first column that is neither empty nor a count of the rows. Titles above are skipped."""
    try:
        lines = unicodedata.normalize("NFKC", decode_text(path.read_bytes())).split("\n")
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=_delimiter(lines))]
    except (OSError, csv.Error) as error:
        raise StillheartError(f"cannot read the beat times in {path}: {error}; save them as CSV") from None
    numbered = [(line, row) for line, row in enumerate(rows, 1) if any(row) and not row[0].startswith("# ")]
    first = next((n for n, (_, row) in enumerate(numbered) if any(map(_TIME.fullmatch, row[:3]))), None)
    times = [] if first is None else _times(path, numbered[:first], numbered[first:])
    intervals = np.diff(times)
    if len(times) < 3 or not ((intervals > 0.15) & (intervals < 3)).all():
        raise StillheartError(f"{path} must list at least three beat times in seconds, each 0.15 to 3 s after the last")
    return tuple(times)


def _times(path: Path, titles: list[_Row], body: list[_Row]) -> list[float]:
    def column(rows: list[_Row], n: int) -> list[str]:
        return [row[n] if n < len(row) else "" for _, row in rows]

    filled = [n for n, cell in enumerate(body[0][1]) if _TIME.fullmatch(cell)]
    place, times = next((n for n in filled if not _counts_rows(column(body, n))), filled[0]), []
    # The last title may be a first row that is damaged.
    is_row = bool(titles) and (
        _NO_TIME.fullmatch(column(titles, place)[-1]) or set(titles[-1][1]) & set(body[0][1]) - {""}
    )
    rows = titles[-1:] + body if is_row else body
    for (line, _), cell in zip(rows, column(rows, place), strict=True):
        if not (match := _TIME.fullmatch(cell)):
            raise StillheartError(f"{path}, line {line}: {cell[:30]!r} is not a time in seconds; remove or mend it")
        times.append(float(match[1].replace(",", ".")))
    return times


def _delimiter(lines: list[str]) -> str:
    """By the rows of numbers, since a title may hold any mark."""
    body = [line.strip() for line in lines if re.search(r"""(^|[,;|\t])[\s"'=+]*\.?\d""", line)]
    for mark in ";\t|":
        if body and all(mark in line for line in body[-3:]):
            return mark
    return ";" if all(map(_DECIMAL_COMMA.fullmatch, body)) else ","


def _counts_rows(column: list[str]) -> bool:
    return column[0] in ("0", "1") and column == [str(int(column[0]) + n) for n in range(len(column))]
