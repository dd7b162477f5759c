"""Triggers and a breathing signal from a table, as spreadsheets and loggers save them."""

import csv
import io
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
    lines = [
        line
        for line in decode_text(path.read_bytes()).splitlines()
        if line.strip() and not re.match(r"\s*(#|sep=)", line)
    ]
    # A lone comma in every row is a decimal one, unless a title shows two columns or the numbers have points.
    is_one = all(line.count(",") <= 1 and "." not in line for line in lines) and not re.match(
        r".*[A-Za-z].*,", "".join(lines[:1])
    )
    is_one &= not _are_two_whole_numbers(lines[1:])
    delimiter = next((mark for mark in ";\t" if any(mark in line for line in lines)), ";" if is_one else ",")
    rows = [row for row in csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter) if "".join(row).strip()]
    width = max((max(n for n, cell in enumerate(row, 1) if cell.strip()) for row in rows), default=0)
    titles = rows.pop(0) if rows and re.search("[A-DF-Za-df-z]", "".join(rows[0])) else []
    values = np.full((len(rows), width), np.nan)
    for number, row in enumerate(rows):
        try:
            values[number, : len(row)] = [float(cell.replace(",", ".").strip() or "nan") for cell in row[:width]]
        except ValueError:
            raise StillheartError(
                f"{path.name}: row {number + 1 + bool(titles)} holds something that is no number"
            ) from None
    names = [
        next((name for name, words in _TITLES.items() if re.search(words, own.strip().lower())), None) for own in titles
    ]
    names = names if any(names) else list(_UNTITLED.get(width, ()))
    found = {name: values[:, column] for column, name in enumerate(names[:width]) if name}
    if len(rows) < 4 or not found or len(found) < len([*filter(None, names[:width])]):
        raise StillheartError(
            f"{path.name} needs four rows or more, and one column each at most of time, breathing and trigger"
        )
    return found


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
