"""DICOM files that wait on disk for an archive."""

import contextlib
import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from stillheart.storage import write_whole

_TIMEOUT_S = 20
_STORED = (0x0000, 0xB000, 0xB006, 0xB007)  # success, and success with a warning


@dataclass
class Progress:
    node: str
    stored: int = 0
    waiting: int = 0
    error: str | None = None

    def __str__(self) -> str:
        waiting = f", {self.waiting} waiting" + (f" ({self.error})" if self.error else "") if self.waiting else ""
        return f"{self.node}: {self.stored} stored{waiting}"


class Outbox:
    """One node's files of one scan. A file goes only when the node has said that it has it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @classmethod
    def create(cls, scan_dir: Path, node: str) -> "Outbox":
        outbox = cls(scan_dir / "outbox" / hashlib.sha256(node.encode()).hexdigest()[:12])
        outbox._save(Progress(node))
        return outbox

    @classmethod
    def of_scan(cls, scan_dir: Path) -> list["Outbox"]:
        return [cls(folder) for folder in sorted(scan_dir.glob("outbox/*"))]

    def put(self, number: int, content: bytes) -> None:
        write_whole(self._folder / f"{number:07}.dcm", content)

    def progress(self) -> Progress:
        waiting = len(self._files())
        try:
            return Progress(**json.loads((self._folder / "state.json").read_bytes()) | {"waiting": waiting})
        except (OSError, ValueError, TypeError):
            return Progress("", waiting=waiting, error="its state is lost")

    def deliver(self, ae_title: str, host: str, port: int, is_off: Callable[[], bool] = lambda: False) -> Progress:
        """C-STORE what waits, once."""
        progress = self.progress()
        try:
            association = _associate(ae_title, host, port)
            try:
                progress.error = self._store_all(association, progress, is_off)
            finally:
                association.release()
        except Exception as error:  # a library's own words may quote the patient
            progress.error = f"storing failed with {type(error).__name__}"
        with contextlib.suppress(OSError):
            self._save(progress)
        return progress

    def _store_all(self, association: Any, progress: Progress, is_off: Callable[[], bool]) -> str | None:
        refusal = None
        for path in self._files():
            if is_off() or not association.is_established:
                return "the node refuses this AE title" if association.is_rejected else "the node does not answer"
            try:
                status = association.send_c_store(path).get("Status")
            except Exception as error:  # one damaged file must not hold up the others
                refusal = f"{path.name} cannot be sent ({type(error).__name__})"
                continue
            if status in _STORED:
                path.unlink(missing_ok=True)
                progress.stored, progress.waiting = progress.stored + 1, progress.waiting - 1
            else:
                refusal = "the node does not answer" if status is None else f"the node gave the status {status:#06x}"
        return refusal

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]*.dcm"))

    def _save(self, progress: Progress) -> None:
        write_whole(self._folder / "state.json", json.dumps(asdict(progress)).encode(), flush=True)


def _associate(ae_title: str, host: str, port: int) -> Any:
    from pydicom import uid
    from pynetdicom import AE

    entity = AE("STILLHEART")
    entity.acse_timeout = entity.dimse_timeout = entity.connection_timeout = _TIMEOUT_S
    for kind in (uid.MRImageStorage, uid.SegmentationStorage, uid.Comprehensive3DSRStorage):
        entity.add_requested_context(kind, [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])  # all we can send
    return entity.associate(host, port, ae_title=ae_title)
