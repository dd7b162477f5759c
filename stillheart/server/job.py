"""One scan on the server: its stored bytes, its worker, and the client if there still is one."""

import contextlib
import logging
import math
import os
import socket
import threading
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection

import psutil

from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode_one
from stillheart.mrd.framing import Frame, frame_id
from stillheart.mrd.link import Link
from stillheart.mrd.text import printable
from stillheart.server import worker
from stillheart.server.delivery import Delivery
from stillheart.server.journal import Journal
from stillheart.server.shared import Shared
from stillheart.server.spool import State, StoredScan
from stillheart.storage import with_room

log = logging.getLogger(__name__)
MOST_ATTEMPTS = 3
_QUIET_S = 2.0
_DATA_IDS = (mrd.Id.ACQUISITION, mrd.Id.IMAGE, mrd.Id.WAVEFORM)
_UNREAD_S = 60.0
_LEEWAY = 1.05  # over the server's memory, for a scan that has it all


@dataclass(frozen=True)
class _Stop:
    """Why the server ends a worker. Unless that is an error, another starts from the stored data."""

    reason: str
    is_error: bool = False


_CANCELLED = _Stop("the operator cancelled this scan", is_error=True)
_STALLED = _Stop("no readouts are coming, so another scan gets the memory; this one goes on when more come")
_OUTGROWN = _Stop("the scan needs more memory than its header implied, so it waits for that and starts again")


class Job:
    """The connection's thread calls `receive` and `end_input`; a thread of the job's own runs `reconstruct`.

    The server's loop calls `supervise`.
    """

    def __init__(self, shared: Shared, scan: StoredScan, client: Link | None) -> None:
        self._shared, self.scan, self._client = shared, scan, Delivery(client)
        self.record = scan.record
        self.latest_text = ""
        self.has_data = client is None
        self.answered = threading.Event()
        self._state_lock, self._worker_lock = threading.RLock(), threading.Lock()
        self._last_received = self._last_data = time.monotonic()
        self._worker: psutil.Process | None = None
        self._stop: _Stop | None = None
        self.worker_bytes = self._least_bytes = 0
        self._input_error: str | None = None
        self._delivered = 0
        self.journal = Journal(scan.raw_path, self.warn, shared.make_room)

    def receive(self, frame: Frame) -> None:
        self.journal.append(frame)
        self.has_data = self.has_data or frame_id(frame) in _DATA_IDS
        self._last_received = time.monotonic()
        if frame_id(frame) != mrd.Id.WAVEFORM:  # an ECG goes on between scans
            self._last_data = self._last_received

    def end_input(self, error: str | None = None) -> None:
        """With an `error`, the client gets it and a close now; what came before is still reconstructed and kept."""
        if error:
            self._input_error = error
            self._send(error_frames(error))
            self._client.end()
            self.answered.set()
        self.journal.end()
        self._set_state("reconstructing", only_from="receiving")

    def warn(self, text: str) -> None:
        self.record.warnings.append(text)
        self._say(f"WARNING server: {text}\n")
        log.warning(text, extra={"scan": self.record.id})

    @property
    def outcome(self) -> str:
        return "cancelled" if self.record.error == _CANCELLED.reason else self.record.state

    def supervise(self) -> None:
        """End the worker if the operator says so, or if it harms other scans. This never waits."""
        admission, name = self._shared.admission, self.record.id
        self.worker_bytes = 0
        with contextlib.suppress(psutil.Error):
            self.worker_bytes = process.memory_info().rss if (process := self._worker) else 0
        if self.record.is_finished:
            return
        is_in_the_way = admission.keeps_others_waiting(name) and self._silent_s > self._shared.options.stall_s
        if self._client.blocked_s > (_UNREAD_S if is_in_the_way else _QUIET_S if self._is_cancelled else math.inf):
            self._client.hang_up()  # its images are stored
        elif self._stop and self._stop.is_error:
            self._end_worker(self._stop)  # one may have started meanwhile
        elif self._is_cancelled:
            self._end_worker(_CANCELLED)
        elif self.worker_bytes > _LEEWAY * admission.memory_bytes:
            limit = f"the {admission.memory_bytes / 1e9:.1f} GB that may be used"
            self._end_worker(_Stop(f"the scan outgrew its header's plan and {limit}; raise --memory-gb", is_error=True))
        elif not admission.grow(name, self.worker_bytes):
            self._least_bytes = min(2 * self.worker_bytes, admission.memory_bytes)
            self._end_worker(_OUTGROWN)
        elif is_in_the_way and not self.journal.ended.is_set() and self.journal.is_whole_on_disk:
            self._end_worker(_STALLED)

    @property
    def _is_cancelled(self) -> bool:
        return os.path.exists(self.scan.cancel_path)

    @property
    def _silent_s(self) -> float:
        return time.monotonic() - self._last_data

    def _end_worker(self, stop: _Stop) -> None:
        with self._worker_lock:
            if (process := self._worker) or stop.is_error:
                self._stop = stop
            if process:
                with contextlib.suppress(psutil.Error):
                    process.kill()

    def reconstruct(self) -> None:
        """Run the chain, in a new worker again if one dies or has to make way."""
        while self.record.attempts < MOST_ATTEMPTS and not self._is_cancelled:
            self.record.attempts += 1
            self._set_state("receiving")
            with contextlib.suppress(EOFError, OSError):
                return self._attempt()
            if (self._stop and self._stop.is_error) or not self.journal.is_whole_on_disk:
                break
            if self._stop:
                self._make_way(self._stop)
            else:
                self.warn("the reconstruction process died; starting again from the stored data")
        stop = _CANCELLED if self._is_cancelled else self._stop if self._stop and self._stop.is_error else None
        self._finish(
            worker.Ended(stop.reason if stop else "the reconstruction process died, perhaps for lack of memory")
        )

    def _make_way(self, stop: _Stop) -> None:
        self.record.attempts -= 1
        self._stop = None
        self._shared.admission.leave(self.record.id)
        log.info("worker stopped", extra={"scan": self.record.id, "reason": stop.reason})
        self._say(f"server: {stop.reason}\n")
        while stop is _STALLED and self._silent_s > self._shared.options.stall_s and not self._is_cancelled:
            if self.journal.ended.wait(0.1):
                return

    def _attempt(self) -> None:
        context, cancelled = self._shared.processes, threading.Event()
        feed, data = socket.socketpair()
        feed.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
        events, their_end = context.Pipe()
        with socket.fromfd(their_end.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as same:
            same.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
        arguments = (data, their_end, self._shared.settings, self.scan, self._shared.computing)
        process = context.Process(target=worker.work, args=arguments)
        feeder = threading.Thread(target=self._feed, args=(feed, cancelled))
        with feed, events:
            with data, their_end:
                process.start()
            log.info("worker started", extra={"scan": self.record.id, "pid": process.pid})
            feeder.start()
            try:
                with contextlib.suppress(psutil.Error):
                    self._worker = psutil.Process(process.pid)
                self._finish(self._relay(events))
                with contextlib.suppress(OSError):
                    events.send(self._shared.options.reports and self.has_data)
            finally:
                events.close()
                self.journal.cancel(cancelled)
                with contextlib.suppress(OSError):
                    feed.shutdown(socket.SHUT_RDWR)
                feeder.join()
                process.join()
                with self._worker_lock:
                    self._worker = None
                process.close()

    def _feed(self, feed: socket.socket, cancelled: threading.Event) -> None:
        with contextlib.suppress(OSError):  # the worker has ended; `_relay` learns why
            self.journal.stream_to(feed, cancelled)

    def _relay(self, events: Connection) -> worker.Ended:
        made = 0
        self.record.images, self.record.series = 0, []
        with contextlib.suppress(OSError):
            self.scan.images_path.unlink()
        while not isinstance(event := events.recv(), worker.Ended):
            if self._stop:
                raise EOFError
            if isinstance(event, worker.Said):
                self._say(event.text)
            elif isinstance(event, worker.AsksToStart):
                self.record.chain = event.chain
                log.info("memory planned", extra={"scan": self.record.id, "bytes": event.peak_bytes})
                size_bytes = max(event.peak_bytes, self._least_bytes)
                self._shared.admission.enter(self.record.id, size_bytes, self._tell_place, lambda: bool(self._stop))
                self._set_state("receiving")
                events.send(True)
            else:
                frame = events.recv_bytes()
                self._store(event, frame)
                made += event.kind != mrd.Id.HEADER
                if made > self._delivered:  # a second attempt repeats what the first one sent
                    self._delivered = made
                    self._send(frame)
        return event

    def _store(self, made: worker.Made, frame: bytes) -> None:
        self.record.images += made.kind in (mrd.Id.IMAGE, mrd.Id.DICOM)
        if made.description and made.description not in self.record.series:
            self.record.series.append(made.description)
        try:
            with_room(lambda: self.scan.append_image(frame), self._shared.make_room)
        except OSError as error:
            if (text := f"the images cannot be stored ({error.strerror})") not in self.record.warnings:
                self.warn(text)

    def _finish(self, ended: worker.Ended) -> None:
        self._shared.admission.leave(self.record.id)
        self.journal.stop_keeping()
        record = self.record
        record.error, record.readouts, record.wait_s = self._input_error or ended.error, ended.readouts, ended.wait_s
        record.warnings += ended.warnings
        self._set_state("failed" if record.error else "done")
        if record.error:
            kept = (
                f" (the data are kept as scan {record.id})" if self.has_data and self.journal.is_whole_on_disk else ""
            )
            self._say(f"ERROR {printable(record.error)}{kept}\n")
            # A close would make some scanners stop sending, so it waits while data still come.
            while not self.journal.ended.wait(0.1) and time.monotonic() - self._last_received < _QUIET_S:
                pass
        self._send(encode_one(mrd.Close()))
        self._client.end()
        self.answered.set()

    def _tell_place(self, place: int) -> None:
        self._set_state("queued")
        self._say(f"server: queued at place {place} until memory is free; the data are being received and stored\n")

    def _set_state(self, state: State, only_from: State | None = None) -> None:
        with self._state_lock:
            if only_from in (None, self.record.state):
                self.record.state = "reconstructing" if state == "receiving" and self.journal.ended.is_set() else state
                with contextlib.suppress(OSError):  # the journal has warned of a full disk
                    with_room(self.scan.save, self._shared.make_room)
        self._shared.count_computing()

    def _say(self, text: str) -> None:
        self.latest_text = text.strip()
        self._send(encode_one(mrd.Text(text)))

    def _send(self, frame: bytes) -> None:
        self._client.send(frame)


def error_frames(error: str) -> bytes:
    return encode_one(mrd.Text(f"ERROR {printable(error)}\n")) + encode_one(mrd.Close())
