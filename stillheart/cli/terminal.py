"""Messages and progress on standard error, which leaves standard output for data."""

import re
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console

Chunk = TypeVar("Chunk", bound=bytes | memoryview)
console = Console(stderr=True, highlight=False)


def show(text: str) -> None:
    """Print text as it is, though it may have come from a file or a server: no markup, no control codes."""
    style = "red" if text.startswith("ERROR") else "yellow" if text.startswith("WARNING") else None
    plain = re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text.rstrip())
    console.print(plain, style=style, markup=False, emoji=False, soft_wrap=True)


def with_progress(frames: Iterable[Chunk], what: str, total_bytes: int | None) -> Iterator[Chunk]:
    """Pass frames on under a progress bar."""
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

    columns = (what, BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(what, total=total_bytes)
        for frame in frames:
            yield frame
            bar.advance(task, len(frame))
