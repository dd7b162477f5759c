"""Giving a scan its Pulseq sequence: the one that was named, the one kept with it, or one of the site's."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.pulseq.finding import Scan, found_among, sequence_files, with_sequence
from stillheart.chain.context import Context
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Message
from stillheart.storage import write_whole


def kept_sequence(scan_dir: Path | None) -> Path | None:
    """Return the copy that a stored scan keeps, so that a retry or a replay gives the same image."""
    return next(scan_dir.glob("sequence/[!.]*"), None) if scan_dir else None


def as_played(
    named: Path | None, header: Header, messages: Iterator[Message], choices: Choices, context: Context
) -> Scan:
    """Return the scan as its sequence describes it, or as it is if it has none."""
    settings = context.settings
    if not (path := named or kept_sequence(settings.scan_dir)) and (paths := sequence_files(settings.sequence_dirs)):
        path, messages = found_among(paths, header, messages, settings.state_dir, context.say)
        if path and settings.scan_dir:
            with contextlib.suppress(OSError):  # the server warns of a full disk
                write_whole(settings.scan_dir / "sequence" / path.name, path.read_bytes())
    if path is None:
        return header, messages
    context.record(sequence=path.name)
    return with_sequence(path, header, messages, choices, settings.state_dir)
