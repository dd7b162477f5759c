"""Giving a whole scan, which would have to wait for the server's memory, to an idle worker of the cluster."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from stillheart.chain.settings import Settings
from stillheart.engine.cluster_link import Call, ClusterLink, Unfit
from stillheart.findings.finding import Finding
from stillheart.mrd.files import read_frames
from stillheart.server import worker
from stillheart.server.spool import StoredScan
from stillheart.storage import open_private

Told = tuple[object, bytes]
"""One of a worker's events, and the frame that goes with it."""


class Overflow:
    """A scan is too large to travel in a task, so its data and its images go through the shared state folder."""

    def __init__(self, address: str, settings: Settings, reports: bool) -> None:
        self._address, self._settings, self._reports = address, replace(settings, scheduler=None), reports
        self._busy, self._workers, self._lock = set[str](), 1, threading.Lock()

    @property
    def has_room(self) -> bool:
        """As far as the count of workers at the last call says."""
        return len(self._busy) < self._workers

    def told(
        self, scan: StoredScan, findings: list[Finding], say: Callable[[str], None], is_off: Callable[[], bool]
    ) -> Iterator[Told]:
        """Yield the scan's events once it is done, or none if every worker has a scan. Raises if the cluster fails."""
        try:
            with ClusterLink(self._address) as link, self._idle_worker(link.workers()) as address:
                if address is None:
                    return
                say("server: memory is short here, so a worker of the cluster takes this scan\n")
                call = Call(_reconstruct, (scan, scan.raw_path.stat().st_size, self._settings, findings, self._reports))

                def check(workers: list[str]) -> None:
                    if address not in workers or is_off():
                        raise Unfit("the scan was stopped" if is_off() else "its worker was lost")

                events = link.result(link.submit(call.run, workers=[address]), check).value
            with scan.overflow_path.open("rb") as frames:
                if os.fstat(frames.fileno()).st_size != sum(size for _, size in events):
                    raise Unfit("its images did not all reach the state folder")
                yield from ((event, frames.read(size)) for event, size in events)
        finally:
            scan.overflow_path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def _idle_worker(self, workers: list[str]) -> Iterator[str | None]:
        if not workers:
            raise Unfit("it has no worker")
        with self._lock:
            self._workers = len(self._busy.union(workers))
            idle = [address for address in workers if address not in self._busy][:1]
            self._busy.update(idle)
        try:
            yield idle[0] if idle else None
        finally:
            self._busy.difference_update(idle)


def _reconstruct(
    scan: StoredScan, raw_bytes: int, settings: Settings, findings: list[Finding], reports: bool
) -> list[tuple[object, int]]:
    """On the cluster's worker. Returns the events, each with the size of its frame in `scan.overflow_path`."""
    import distributed

    if not os.access(scan.raw_path, os.R_OK) or scan.raw_path.stat().st_size != raw_bytes:
        raise Unfit(f"its workers cannot read {settings.state_dir}; mount it there, for the server's user")
    distributed.secede()  # or the parts of a running scan's solve would wait for this worker's one thread
    events: list[tuple[object, int]] = []
    with open(open_private(scan.overflow_path, os.O_WRONLY | os.O_TRUNC), "wb") as frames:

        def tell(event: object, frame: bytes | None = None) -> None:
            events.append((event, frames.write(frame or b"")))

        session = worker.session_of(scan, settings, tell)
        session.servers_findings = lambda: findings
        if error := worker.run_through(session, read_frames(scan.raw_path), scan, tell):
            raise Unfit("the chain failed there")  # the cause may be that machine's, so the server has the last word
        tell(worker.summed_up(session, scan, error, reports))
    return events
