"""Triggers and a breathing signal from a table, as spreadsheets and loggers save them."""

import csv
import re
from pathlib import Path

import numpy as np

from stillheart.errors import StillheartError
from stillheart.motion.sensors import triggers_from_marks
from stillheart.mrd import limits
from stillheart.mrd.text import decode_text

_TITLES = {
    "triggers": r"trig|ecg|ekg|beat|r.?(wave|peak)|cardi",
    "breathing": r"breath|resp|bellow|belt",
    "times": r"time|^t\b|^t_",
}
_UNTITLED = {1: ["triggers"], 2: ["times", "breathing"], 3: ["times", "breathing", "triggers"]}
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_SHORTEST_S = 5.0
_MOST_BYTES = 1 << 28


def read_physiology(path: Path) -> tuple[np.ndarray | None, tuple[np.ndarray, np.ndarray] | None]:
    """Return the triggers in seconds, and the breathing signal's times in seconds and values, if it has them."""
    limits.at_most(f"{path.name}: the size in bytes", path.stat().st_size, _MOST_BYTES)
    columns = _columns(path)
    times, breathing, triggers = (columns.get(name) for name in ("times", "breathing", "triggers"))
    if times is None and breathing is not None:
        raise StillheartError(f"{path.name} has a breathing signal, but no column of times")
    if times is not None and triggers is None and breathing is None:
        times, triggers = None, times
    if triggers is not None:
        marks = np.nan_to_num(triggers)
        if times is not None and len(np.unique(marks)) <= 2:
            triggers = _ascending(triggers_from_marks(_in_seconds(times), marks), path)
        else:
            triggers = _ascending(_in_seconds(triggers[np.isfinite(triggers)]), path)
    if times is None or breathing is None:
        return triggers, None
    known = np.isfinite(times + breathing)
    return triggers, (_ascending(_in_seconds(times[known]), path), breathing[known])


def _columns(path: Path) -> dict[str, np.ndarray]:
    """Rows above the first number may hold a title, the columns' names and units. Other columns are not read."""
    rows = _rows(path)
    first = next((n for n, row in enumerate(rows) if any(map(_NUMBER.fullmatch, row.values()))), len(rows))
    width = max((max(row) + 1 for row in rows[first:]), default=0)
    named = max((_named(row) for row in reversed(rows[:first]) if len(row) > 1 or width == 1), key=len, default=[])
    columns = [(column, name) for column, name in named if column < width] or [*enumerate(_UNTITLED.get(width, ()))]
    if len(rows) < first + 4 or not columns or len({name for _, name in columns}) < len(columns):
        raise StillheartError(
            f"{path.name} needs four rows or more, and one column each at most of time, breathing and trigger"
        )

    def number(row: int, column: int) -> float:
        try:
            return float(rows[row].get(column, "nan").replace(",", "."))
        except ValueError:
            raise StillheartError(f"{path.name}: row {row + 1} holds no number in column {column + 1}") from None

    return {name: np.array([number(row, column) for row in range(first, len(rows))]) for column, name in columns}


def _rows(path: Path) -> list[dict[int, str]]:
    """The cells that are not empty, by their column."""
    lines = decode_text(path.read_bytes()).splitlines()
    lines = [line for line in lines if line.strip() and not re.match(r"\s*(#|sep=)", line)]
    first = next((n for n, line in enumerate(lines) if not re.search("[A-DF-Za-df-z]", line)), len(lines) // 2)
    above, body = "".join(lines[:first][-1:]), lines[first:]
    # A lone comma in every row is a decimal one, unless the row above shows two columns or the numbers have points.
    is_one = all(line.count(",") <= 1 and "." not in line for line in body) and "," not in above
    is_one &= not _are_two_whole_numbers(body)
    delimiter = next((mark for mark in ";\t" if any(mark in line for line in body)), ";" if is_one else ",")
    cells = csv.reader(lines, delimiter=delimiter)
    return [*filter(None, ({n: cell.strip() for n, cell in enumerate(row) if cell.strip()} for row in cells))]


def _named(row: dict[int, str]) -> list[tuple[int, str]]:
    found = ((n, [name for name, words in _TITLES.items() if re.search(words, own.lower())]) for n, own in row.items())
    return [(column, names[0]) for column, names in found if names]


def _are_two_whole_numbers(lines: list[str]) -> bool:
    """Such rows are times in ms beside a sensor's counts. Triggers in seconds with decimal commas rise by about 1."""
    firsts = [int(found[1]) for line in lines if (found := re.fullmatch(r"\s*(-?\d+),\s*-?\d+\s*", line))]
    return len(firsts) > 1 and 2 < float(np.median(np.diff(firsts))) < 250


def _in_seconds(times: np.ndarray) -> np.ndarray:
    """From microseconds, milliseconds or seconds: the finest unit in which they last as long as any scan."""
    span = np.nanmax(times, initial=-np.inf) - np.nanmin(times, initial=np.inf)
    return times / next((count for count in (1e6, 1e3) if span / count >= _SHORTEST_S), 1)


def _ascending(times_s: np.ndarray, path: Path) -> np.ndarray:
    if len(times_s) < 4 or not np.isfinite(times_s).all() or (np.diff(times_s) < 0).any():
        raise StillheartError(f"{path.name}: each column of times must have four or more, in rising order")
    return times_s
