"""Stored scans: a folder each, with the raw bytes, the images and a small record."""

import contextlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from stillheart.engine.config.stored_chain import StoredChain
from stillheart.errors import StillheartError
from stillheart.export.outbox import Outbox
from stillheart.findings.finding import Finding
from stillheart.storage import CacheTrimmer, open_private, private_folder, with_room, write_whole

FORMAT_VERSION = 1
State = Literal["receiving", "queued", "reconstructing", "done", "failed"]
_ID = re.compile(r"\d{8}-\d{6}-[0-9a-f]{6}")


@dataclass
class Record:
    """`record.json`. It names no patient."""

    id: str
    started: float
    """Seconds since 1970."""
    format_version: int = FORMAT_VERSION
    state: State = "receiving"
    chain: str = ""
    readouts: int = 0
    images: int = 0
    series: list[str] = field(default_factory=list)
    wait_s: float | None = None
    attempts: int = 0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    delivered: bool = False
    """Whether the client is known to have read all its images. Older records do not say, and so count as not."""
    verdict: str = ""
    """As the client was told it, if it was."""
    findings: list[str] = field(default_factory=list)
    """The codes of the warnings' causes."""

    def add(self, finding: Finding) -> None:
        """Keep its words and its code, each once."""
        self.warnings = list(dict.fromkeys([*self.warnings, finding.text]))
        self.findings = list(dict.fromkeys([*self.findings, finding.cause.code]))

    @property
    def is_finished(self) -> bool:
        return self.state in ("done", "failed")


@dataclass
class StoredScan:
    folder: Path
    record: Record

    @property
    def raw_path(self) -> Path:
        return self.folder / "raw.mrd"

    @property
    def images_path(self) -> Path:
        return self.folder / "images.mrd"

    @property
    def report_folder(self) -> Path:
        return self.folder / "report"

    @property
    def pending_report_path(self) -> Path:
        """What the report is drawn from, until it has been."""
        return self.folder / "report.pending"

    @property
    def overflow_path(self) -> Path:
        """Where a cluster's worker leaves its images for the server."""
        return self.folder / "overflow.mrd"

    @property
    def cancel_path(self) -> Path:
        """The server watches for this file."""
        return self.folder / "cancel"

    def outboxes(self) -> list[Outbox]:
        return Outbox.of_scan(self.folder)

    def store_chain(self, text: str) -> None:
        with contextlib.suppress(OSError):  # the journal warns of a full disk
            write_whole(self.folder / "chain.yaml", text.encode())

    def stored_chain(self) -> StoredChain | None:
        """None for a scan that was refused before its chain was known, or that the first release stored."""
        try:
            text = (self.folder / "chain.yaml").read_text("utf-8")
        except OSError:
            return None
        return StoredChain(self.record.chain or "custom", text) if text else None

    @property
    def size_bytes(self) -> int:
        total = 0
        for path in self.folder.rglob("*"):
            with contextlib.suppress(OSError):  # drafts come and go
                total += path.stat().st_size
        return total

    def save(self) -> None:
        write_whole(self.folder / "record.json", json.dumps(asdict(self.record), indent=1).encode())

    def append_image(self, frame: bytes) -> None:
        """Whole, or not at all."""
        with open(open_private(self.images_path, os.O_WRONLY | os.O_APPEND), "ab", 0) as file:
            before, rest = file.tell(), memoryview(frame)
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                file.truncate(before)
                raise
            CacheTrimmer(file.fileno()).passed(before + len(frame))

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


class Spool:
    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "scans"

    def new_scan(self, make_room: Callable[[], bool] = lambda: False) -> StoredScan:
        """Its folder may be missing if the disk is full."""
        now = datetime.now(UTC)
        record = Record(f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}", now.timestamp())
        with contextlib.suppress(OSError):
            with_room(lambda: private_folder(self.folder / record.id), make_room)
        return StoredScan(self.folder / record.id, record)

    def scans(self) -> list[StoredScan]:
        """Oldest first."""
        found = (self._load(folder) for folder in self.folder.glob("*") if _ID.fullmatch(folder.name))
        return sorted((scan for scan in found if scan), key=lambda scan: scan.record.started)

    def find(self, scan_id: str) -> StoredScan:
        scan_id = scan_id.strip().lower()
        scan = self._load(self.folder / scan_id) if _ID.fullmatch(scan_id) else None
        if scan is None:
            raise StillheartError(f"there is no stored scan {scan_id[:40]!r}; `stillheart scans` lists them")
        return scan

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(next(path for path in (self.folder, *self.folder.parents) if path.exists())).free

    def _load(self, folder: Path) -> StoredScan | None:
        try:
            stored = json.loads((folder / "record.json").read_bytes())
            record = Record(**{f.name: stored[f.name] for f in fields(Record) if f.name in stored})
        except (OSError, ValueError, TypeError):
            # The raw data are what matters: without a readable record the scan counts as unfinished.
            try:
                record = Record(folder.name, (folder / "raw.mrd").stat().st_mtime)
            except OSError:
                return None
        return StoredScan(folder, record)
