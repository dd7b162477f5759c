"""Keeping a running scan's record and images on disk."""

import contextlib
import threading

from stillheart.findings import causes
from stillheart.findings.finding import Report
from stillheart.mrd.messages import Id
from stillheart.server.intake import Intake
from stillheart.server.shared import Shared
from stillheart.server.spool import State, StoredScan
from stillheart.server.worker import Made
from stillheart.storage import with_room


class Bookkeeper:
    def __init__(self, shared: Shared, scan: StoredScan, intake: Intake, report: Report) -> None:
        self._shared, self._scan, self._intake, self._report = shared, scan, intake, report
        self._lock = threading.Lock()

    def set_state(self, state: State, only_from: State | None = None) -> None:
        record = self._scan.record
        with self._lock:
            if only_from in (None, record.state):
                record.state = "reconstructing" if state == "receiving" and self._intake.has_ended else state
                with contextlib.suppress(OSError):  # the journal has warned of a full disk
                    with_room(self._scan.save, self._shared.make_room)
        self._shared.count_computing()

    def set_delivered(self) -> None:
        self._scan.record.delivered = True
        if self._scan.folder.exists():  # the operator may have removed it meanwhile
            self.set_state("done")

    def forget_images(self) -> None:
        self._scan.record.images, self._scan.record.series = 0, []
        with contextlib.suppress(OSError):
            self._scan.images_path.unlink()

    def store(self, made: Made, frame: bytes) -> None:
        record = self._scan.record
        record.images += made.kind in (Id.IMAGE, Id.DICOM)
        if made.description and made.description not in record.series:
            record.series.append(made.description)
        try:
            with_room(lambda: self._scan.append_image(frame), self._shared.make_room)
        except OSError as error:
            if (text := f"the images cannot be stored ({error.strerror})") not in record.warnings:
                self._report(causes.NOT_STORED, text)
