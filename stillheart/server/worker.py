"""The process that runs one session's chain, and what it tells the server."""

import contextlib
import logging
import multiprocessing
import os
import select
import signal
import socket
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Protocol

from stillheart.chain.findings import all_reported
from stillheart.chain.settings import Settings
from stillheart.compute import share_cores
from stillheart.engine.config.loading import Chain
from stillheart.engine.session import Session
from stillheart.errors import StillheartError
from stillheart.findings.finding import Finding
from stillheart.findings.verdict import verdict_of
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode_one
from stillheart.mrd.framing import Frame, FrameReader, frame_id
from stillheart.paging import expect_peak
from stillheart.resources import release_freed_memory, reuse_freed_memory
from stillheart.server.monitoring.logs import log_to_stderr
from stillheart.server.reporting import draw_pending_report, set_report_aside
from stillheart.server.spool import StoredScan

log = logging.getLogger(__name__)
_JSON_WAIT_S = 2.0
_LARGE_BYTES = 4 << 20


@dataclass
class Said:
    text: str


@dataclass
class AsksToStart:
    """The worker then waits for an answer."""

    chain: str
    peak_bytes: int


class AsksForFindings:
    """The server answers with its own."""


@dataclass
class Made:
    """The frame follows as bytes of its own, which saves pickling it."""

    kind: int
    description: str


@dataclass
class Ended:
    error: str | None
    readouts: int = 0
    wait_s: float | None = None
    findings: tuple[Finding, ...] = ()
    verdict: str = ""


class Tell(Protocol):
    def __call__(self, event: object, frame: bytes | None = None) -> None: ...


class _Teller:
    """Sends events in order. A large image goes in the background, while the chain makes the next."""

    def __init__(self, server: Connection) -> None:
        self._server, self._turn, self._sender = server, threading.Lock(), ThreadPoolExecutor(1)
        self._sending: Future[None] | None = None

    def __call__(self, event: object, frame: bytes | None = None) -> None:
        with self._turn:
            if self._sending:
                self._sending.result()
            self._server.send(event)
            if frame is not None and len(frame) >= _LARGE_BYTES:
                self._sending = self._sender.submit(self._server.send_bytes, frame)
            elif frame is not None:
                self._server.send_bytes(frame)


def work(
    data: socket.socket, server: Connection, settings: Settings, scan: StoredScan, computing: Any, reports: bool
) -> None:
    """Reconstruct the MRD stream on `data`; then, if the server asks, write the report."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_server, daemon=True).start()
    log_to_stderr()
    os.umask(0o077)
    with contextlib.suppress(OSError):  # if the kernel must end a process, the server and its stored data come last
        Path("/proc/self/oom_score_adj").write_text("500")
    reuse_freed_memory()
    share_cores(lambda: computing.value)
    tell = _Teller(server)

    def admit(chain: Chain, peak_bytes: int) -> None:
        _store(chain, scan)
        tell(AsksToStart(chain.name, peak_bytes))
        server.recv()
        expect_peak(peak_bytes, session.reserve_bytes)

    def servers_findings() -> list[Finding]:
        tell(AsksForFindings())
        return list(server.recv())

    session = session_of(scan, settings, tell)
    session.admit, session.servers_findings = admit, servers_findings
    with data:
        error = run_through(session, _frames(data), scan, tell)
    tell(summed_up(session, scan, error, reports))
    with contextlib.suppress(EOFError):
        if server.recv() and reports:
            release_freed_memory()  # the server has promised it to the next scan
            draw_pending_report(scan)


def session_of(scan: StoredScan, settings: Settings, tell: Tell) -> Session:
    return Session(replace(settings, scan_dir=scan.folder), lambda text: tell(Said(text)), stored=scan.stored_chain())


def run_through(session: Session, frames: Iterable[Frame], scan: StoredScan, tell: Tell) -> str | None:
    """Tell each output, and return any error."""
    try:
        for output in session.run(frames):
            frame = encode_one(output)
            tell(Made(frame_id(frame), output.description if isinstance(output, mrd.Image) else ""), frame)
    except StillheartError as refusal:
        return str(refusal)
    except Exception as fault:
        log.exception("worker failed", extra={"scan": scan.record.id})
        return f"an internal fault ({type(fault).__name__}); the server's log has the details"
    return None


def summed_up(session: Session, scan: StoredScan, error: str | None, reports: bool) -> Ended:
    """With `reports`, what the report needs is stored first."""
    if error and session.chain:
        _store(session.chain, scan)
    findings = all_reported(session.findings)
    if reports:
        set_report_aside(scan, session, error)
    verdict = str(verdict_of(findings)) if session.has_verdict else ""
    return Ended(error, session.readouts, session.wait_s, tuple(findings), verdict)


def _store(chain: Chain, scan: StoredScan) -> None:
    with contextlib.suppress(ValueError):  # a site's gadget may have a parameter that cannot be written out
        scan.store_chain(chain.as_yaml())


def _frames(data: socket.socket) -> Iterator[Frame]:
    reader = FrameReader(data.recv_into)
    for frame in reader:
        is_header = frame_id(frame) == mrd.Id.HEADER
        yield frame
        # A JSON message comes at once or not at all. Saying so lets a refusal go out before the scan starts.
        if is_header and not reader.unparsed() and not select.select([data], [], [], _JSON_WAIT_S)[0]:
            yield encode_one(mrd.Text(""))


def _exit_with_server() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)
