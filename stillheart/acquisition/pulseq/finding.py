"""Which of a site's sequences a scan was acquired with."""

import contextlib
import pickle
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.pulseq.adcs import Adcs
from stillheart.acquisition.pulseq.applying import applied
from stillheart.acquisition.pulseq.protocol import Protocol
from stillheart.acquisition.pulseq.reading import read_adcs
from stillheart.errors import StillheartError
from stillheart.mrd.clock import SIEMENS_TICK_MS, seconds_since
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Message, Readouts

Scan = tuple[Header, Iterator[Message]]

_TELLING_READOUTS = 1400  # so many, alike in length, dwell and pace, are no other protocol's by chance
_PACE_TOLERANCE = 0.01
_HELD_BYTES = 256 << 20  # in memory; more go to a file


def with_sequence(path: Path, header: Header, messages: Iterator[Message], choices: Choices, state_dir: Path) -> Scan:
    """Return the scan as the sequence at `path` describes it."""
    protocol = Protocol.of(read_adcs(path, state_dir), choices.fov_mm)
    return applied(protocol, path.name, header, messages, choices.stopped_early or is_signed(header, path))


def sequence_files(folders: Iterable[Path]) -> list[Path]:
    """Return the .seq files in these folders, one for each content's signature."""
    paths = [path for folder in folders for path in sorted(folder.glob("*.[sS][eE][qQ]"), reverse=True)]
    return sorted({_signature(path) or str(path): path for path in paths}.values())


def is_signed(header: Header, path: Path) -> bool:
    """Tell whether the header has the file's signature, wherever the interpreter and the converter have put it."""
    return bool((signature := _signature(path)) and signature in header.xml.lower())


def found_among(
    paths: list[Path], header: Header, messages: Iterator[Message], state_dir: Path, say: Callable[[str], None]
) -> tuple[Path | None, Iterator[Message]]:
    """Return the scan's sequence, if it is one of these, and all the messages again.

    Where several begin alike, the scan is held back until its count of readouts tells them apart.
    """
    if signed := next((path for path in paths if is_signed(header, path)), None):
        say(f"the sequence is {signed.name}, whose signature is in the header")
        return signed, messages
    rivals, count, held = list(_rivals(paths, state_dir)), 0, _Held()
    for message in messages if rivals else ():
        held.add(message)
        if isinstance(message, Readouts) and not message.is_noise:
            rivals, count = [rival for rival in rivals if rival.goes_on_with(message, count)], count + len(message)
        if len(rivals) < 1 + (count >= _TELLING_READOUTS):
            break
    else:
        rivals = [rival for rival in rivals if count in map(len, rival.versions)] or rivals
    if len(rivals) > 1:
        counts = ", ".join(f"{rival.path.name} {len(rival.versions[-1])}" for rival in rivals[:8])
        raise StillheartError(
            f"the scan could be of several sequences: it has {count} readouts, and {counts}. Name one with --sequence"
        )
    if rivals:
        say(f"the sequence is {rivals[0].path.name}, the only one whose readouts' count and timing fit")
    return (rivals[0].path if rivals else None), held.followed_by(messages)


@dataclass
class _Rival:
    path: Path
    adcs: Adcs
    versions: list[np.ndarray]
    """The readouts that may come unflagged: all, or all but those of noise."""

    def goes_on_with(self, batch: Readouts, before: int) -> bool:
        self.versions = [rows for rows in self.versions if self._fits(rows[before : before + len(batch)], batch)]
        return bool(self.versions)

    def _fits(self, rows: np.ndarray, batch: Readouts) -> bool:
        if len(rows) < len(batch) or batch.trajectory.size or (rows["samples"] != batch.samples).any():
            return False
        dwells_s, stamps = batch.heads["sample_time_us"] / 1e6, batch.heads["acquisition_time_stamp"]
        span_s, due_s = seconds_since(stamps[-1:], stamps[0], SIEMENS_TICK_MS)[0], np.ptp(rows["start_s"])
        margin_s = _PACE_TOLERANCE * due_s + 2 * SIEMENS_TICK_MS / 1000
        is_paced = any(abs(span_s * tick_ms / SIEMENS_TICK_MS - due_s) <= margin_s for tick_ms in (SIEMENS_TICK_MS, 1))
        return (is_paced or self.adcs.has_triggers) if span_s else bool(np.allclose(dwells_s, rows["dwell_s"], 0.01, 0))


def _rivals(paths: list[Path], state_dir: Path) -> Iterator[_Rival]:
    for path in paths:
        with contextlib.suppress(StillheartError):  # the server has told of it at its start
            adcs = read_adcs(path, state_dir)
            yield _Rival(path, adcs, [adcs.table, adcs.table[~adcs.is_noise]])


class _Held:
    def __init__(self) -> None:
        self._file, self._count = tempfile.SpooledTemporaryFile(_HELD_BYTES), 0  # noqa: SIM115

    def add(self, message: Message) -> None:
        pickle.dump(message, self._file, pickle.HIGHEST_PROTOCOL)
        self._count += 1

    def followed_by(self, rest: Iterator[Message]) -> Iterator[Message]:
        with self._file:
            self._file.seek(0)
            yield from (pickle.load(self._file) for _ in range(self._count))
        yield from rest


def _signature(path: Path) -> str | None:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1000, 0))
        found = re.search(rb"^Hash\s+([0-9a-f]{32,})", file.read(), re.MULTILINE)
    return found[1].decode() if found else None
