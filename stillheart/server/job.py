"""The course of one scan on the server, from its first message to its client's receipt."""

import contextlib
import logging
import threading
from multiprocessing.connection import Connection

from stillheart.engine.cluster import falling_back
from stillheart.findings import causes
from stillheart.findings.finding import Cause, Finding
from stillheart.mrd.link import Link
from stillheart.mrd.messages import Id
from stillheart.mrd.text import printable
from stillheart.server import worker
from stillheart.server.attempt import Attempts
from stillheart.server.bookkeeping import Bookkeeper
from stillheart.server.delivery import Delivery
from stillheart.server.intake import Intake
from stillheart.server.journal import Journal
from stillheart.server.shared import Shared
from stillheart.server.spool import StoredScan
from stillheart.server.supervision import CANCELLED, OUTGROWN, STALLED, Stop, Supervisor

log = logging.getLogger(__name__)
MOST_ATTEMPTS = 3


class Job:
    """The connection's thread fills `intake` and calls `end_input`; a thread of the job's own runs `reconstruct`.

    The server's loop calls `supervise`.
    """

    def __init__(self, shared: Shared, scan: StoredScan, link: Link | None) -> None:
        self._shared, self.scan, self.record = shared, scan, scan.record
        self.client = Delivery(link)
        self.answered = self.client.answered
        self.latest_text = ""
        self.worker_bytes = 0
        self._findings: list[Finding] = []
        self.journal = Journal(scan.raw_path, self.report, shared.make_room)
        self.intake = Intake(self.journal, has_data=link is None)
        self._books = Bookkeeper(shared, scan, self.intake, self.report)
        self._attempts = Attempts(shared, scan, self.journal)
        self._supervisor = Supervisor(shared, scan, self.intake, self.client)
        self._stop: Stop | None = None
        self._stop_lock = threading.Lock()
        self._least_bytes = self._made = 0
        self._overflow = shared.overflow

    def end_input(self, error: str | None = None) -> None:
        """With an `error`, the client gets it and a close now; what came before is still reconstructed and kept."""
        if error:
            self.intake.error = error
            self.client.refuse(error)
        self.journal.end()
        self._books.set_state("reconstructing", only_from="receiving")

    def report(self, cause: Cause, text: str, /, **evidence: float) -> None:
        """Keep a finding for the verdict, and warn the client and the log."""
        self._findings.append(finding := Finding(cause, text, evidence))
        self.record.add(finding)
        self.say(f"WARNING server: {text}\n")
        log.warning(text, extra={"scan": self.record.id})

    def say(self, text: str) -> None:
        self.latest_text = text.strip()
        self.client.say(text)

    @property
    def outcome(self) -> str:
        return "cancelled" if self.record.error == CANCELLED.reason else self.record.state

    def supervise(self) -> None:
        """Do what the supervisor finds necessary. This never waits."""
        self.worker_bytes = self._attempts.worker_bytes
        if self._supervisor.must_hang_up:
            self.client.hang_up()  # its images are stored
        elif not self.record.is_finished:
            with self._stop_lock:
                stop = self._fatal_stop or self._supervisor.stop_for(self.worker_bytes)
                if stop and (stop.is_error or self._attempts.has_worker):
                    if stop is OUTGROWN:
                        self._least_bytes = min(2 * self.worker_bytes, self._shared.admission.memory_bytes)
                    self._stop = stop
                    self._attempts.kill()

    def reconstruct(self) -> None:
        """Run the chain, in a new worker again if one dies or has to make way."""
        while self.record.attempts < MOST_ATTEMPTS and not self._supervisor.is_cancelled:
            self.record.attempts += 1
            self._books.set_state("receiving")
            with contextlib.suppress(EOFError, OSError), self._attempts.start() as events:
                self._finish(self._relay(events))
                with contextlib.suppress(OSError):
                    events.send(self.intake.has_data)
                if self.client.is_received(self._shared.stopping.is_set):
                    self._books.set_delivered()
                return
            if self._fatal_stop or not self.journal.is_whole_on_disk:
                break
            if self._stop:
                self._make_way()
            else:
                self.report(causes.WORKER_DIED, "the reconstruction process died; starting again from the stored data")
        stop = CANCELLED if self._supervisor.is_cancelled else self._fatal_stop
        self._finish(
            worker.Ended(stop.reason if stop else "the reconstruction process died, perhaps for lack of memory")
        )

    @property
    def _fatal_stop(self) -> Stop | None:
        return stop if (stop := self._stop) and stop.is_error else None

    def _make_way(self) -> None:
        with self._stop_lock:
            stop, self._stop = self._stop, self._fatal_stop
        assert stop is not None
        self.record.attempts -= 1
        self._shared.admission.leave(self.record.id)
        log.info("worker stopped", extra={"scan": self.record.id, "reason": stop.reason})
        self.say(f"server: {stop.reason}\n")
        while stop is STALLED and self._supervisor.is_stalled and not self._supervisor.is_cancelled:
            if self.journal.ended.wait(0.1):
                return

    def _relay(self, events: Connection) -> worker.Ended:
        self._made = 0
        self._books.forget_images()
        while not isinstance(event := events.recv(), worker.Ended):
            if self._stop:
                raise EOFError
            if isinstance(event, worker.AsksToStart):
                if ended := self._admit(event):
                    self._attempts.kill()
                    return ended
                events.send(True)
            elif isinstance(event, worker.AsksForFindings):
                events.send(self._findings)
            else:
                self._pass_on(event, events.recv_bytes() if isinstance(event, worker.Made) else b"")
        return event

    def _pass_on(self, event: object, frame: bytes) -> None:
        if isinstance(event, worker.Said):
            self.say(event.text)
        elif isinstance(event, worker.Made):
            self._books.store(event, frame)
            self._made += event.kind != Id.HEADER
            self.client.send_output(self._made, frame)

    def _admit(self, request: worker.AsksToStart) -> worker.Ended | None:
        """Wait for memory. Returns the scan's end if the cluster has reconstructed it instead."""

        def tell_place(place: int) -> None:
            self._books.set_state("queued")
            self.say(f"server: queued at place {place} until memory is free; the data are being received and stored\n")

        def leaves_the_queue() -> bool:
            overflow, is_stored = self._overflow, self.intake.has_ended and self.journal.is_whole_on_disk
            return bool(self._stop or (overflow and overflow.has_room and is_stored))

        self.record.chain = request.chain
        log.info("memory planned", extra={"scan": self.record.id, "bytes": request.peak_bytes})
        size_bytes = max(request.peak_bytes, self._least_bytes)
        while not (
            self._shared.admission.enter(self.record.id, size_bytes, tell_place, leaves_the_queue) or self._stop
        ):
            if ended := self._on_the_cluster():
                return ended
        self._books.set_state("receiving")
        return None

    def _on_the_cluster(self) -> worker.Ended | None:
        """After a failure there, the scan stays on the server."""
        overflow, self._overflow, event = self._overflow, None, None
        assert overflow is not None
        self._books.set_state("queued")
        self.journal.flush()
        with falling_back(self.report):
            for event, frame in overflow.told(self.scan, self._findings, self.say, lambda: bool(self._stop)):
                self._pass_on(event, frame)
            self._overflow = overflow
        if isinstance(event, worker.Ended):
            log.info("reconstructed on the cluster", extra={"scan": self.record.id})
            return event
        self._made = 0
        self._books.forget_images()
        return None

    def _finish(self, ended: worker.Ended) -> None:
        self._shared.admission.leave(self.record.id)
        self.journal.stop_keeping()
        record = self.record
        record.error, record.readouts, record.wait_s = self.intake.error or ended.error, ended.readouts, ended.wait_s
        record.verdict = "" if record.error else ended.verdict
        for finding in ended.findings:
            record.add(finding)
        self._books.set_state("failed" if record.error else "done")
        if record.error:
            is_kept = self.intake.has_data and self.journal.is_whole_on_disk
            kept = f" (the data are kept as scan {record.id})" if is_kept else ""
            self.say(f"ERROR {printable(record.error)}{kept}\n")
            self.intake.wait_for_a_pause()  # a close would make some scanners stop sending
        self.client.close(expects_receipt=self.intake.is_closed and not record.error)
