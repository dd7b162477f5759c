"""What all of a server's threads share."""

import logging
import multiprocessing
import threading
from typing import Protocol

from stillheart.chain.settings import Settings
from stillheart.paging import leave_huge_pages_to_glibc
from stillheart.server import retention
from stillheart.server.admission import Admission
from stillheart.server.monitoring.metrics import Metrics
from stillheart.server.options import ServerOptions
from stillheart.server.overflow import Overflow
from stillheart.server.spool import Record, Spool

log = logging.getLogger(__name__)


class Running(Protocol):
    record: Record
    latest_text: str
    worker_bytes: int
    answered: threading.Event

    def supervise(self) -> None: ...


class Shared:
    def __init__(self, options: ServerOptions, settings: Settings) -> None:
        self.options, self.settings = options, settings
        self.spool, self.admission = Spool(settings.state_dir), Admission(settings.memory_bytes)
        self.overflow = Overflow(settings.scheduler, settings, options.reports) if settings.scheduler else None
        self.running: dict[str, Running] = {}
        self.stopping = threading.Event()
        leave_huge_pages_to_glibc()
        self.processes = multiprocessing.get_context("forkserver")
        self.processes.set_forkserver_preload(["stillheart.server.warm"])
        self.computing = self.processes.RawValue("i", 0)
        """How many scans have all their data; their workers divide the cores among themselves."""
        self.metrics = Metrics(self.count, lambda: self.admission.reserved_bytes)
        self.metrics.show("worker_memory_bytes", "Resident memory of the scans' processes", self._worker_bytes)
        self.metrics.show("spool_free_bytes", "Free space on the spool's disk", lambda: self.spool.free_bytes)
        self.metrics.show("spool_low", "1 while that is under --low-space-gb", lambda: bool(self._low_space()))
        self._undelivered_bytes = 0
        self.metrics.show(
            "undelivered_bytes", "Of scans that are never removed unasked", lambda: self._undelivered_bytes
        )
        self._counting, self._tidying = threading.Lock(), threading.Lock()

    def warnings(self) -> list[str]:
        """About the disk, for the operator."""
        return [text for text in (self._low_space(), self.crowding()) if text]

    def crowding(self) -> str | None:
        """A warning, if undelivered scans are filling the disk."""
        limits = self.options.keep_bytes, self.spool.free_bytes
        if retention.crowding(self._undelivered_bytes, *limits):  # the operator may have removed some since
            self._undelivered_bytes = retention.undelivered_bytes(self.spool)
        return retention.crowding(self._undelivered_bytes, *limits)

    def tidy(self) -> None:
        """Apply --keep-gb and --keep-days."""
        with self._tidying:
            keep_bytes, keep_days = self.options.keep_bytes, self.options.keep_days
            for scan_id in retention.tidy(self.spool, keep_bytes, keep_days, set(self.running)):
                log.info("scan removed", extra={"scan": scan_id})
            self._undelivered_bytes = retention.undelivered_bytes(self.spool)
        if warning := self.crowding():
            log.warning(warning)

    def _low_space(self) -> str | None:
        if (free_bytes := self.spool.free_bytes) >= self.options.low_space_bytes:
            return None
        return f"low space: {free_bytes / 1e9:.1f} GB are free for scans; free some, or lower --keep-gb"

    def make_room(self) -> bool:
        """For new data on a full disk. False if there is nothing left that may go."""
        with self._tidying:
            if scan_id := retention.free_one(self.spool, set(self.running)):
                log.warning("scan removed", extra={"scan": scan_id, "reason": "the disk is full"})
            return scan_id is not None

    def _worker_bytes(self) -> int:
        return sum(job.worker_bytes for job in list(self.running.values()))

    def count(self, state: str) -> int:
        return sum(job.record.state == state for job in list(self.running.values()))

    def count_computing(self) -> None:
        with self._counting:
            self.computing.value = self.count("reconstructing")
