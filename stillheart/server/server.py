"""Accepting connections, and looking after jobs from start to stop."""

import contextlib
import ipaddress
import logging
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any

from stillheart.acquisition.pulseq.finding import sequence_files
from stillheart.acquisition.pulseq.reading import read_adcs
from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import check_defaults
from stillheart.errors import StillheartError
from stillheart.mrd.link import Link
from stillheart.server.archiver import Archiver
from stillheart.server.connection import converse, drain
from stillheart.server.delivery import error_frames
from stillheart.server.job import Job
from stillheart.server.monitoring.status import status_server
from stillheart.server.options import ServerOptions
from stillheart.server.reporting import draw_pending_report
from stillheart.server.shared import Shared
from stillheart.server.spool import FORMAT_VERSION, StoredScan

log = logging.getLogger(__name__)
_HANDSHAKE_S = 10
_TIDY_EVERY_S = 3600
_MOST_REFUSALS = 8


class Server:
    def __init__(self, options: ServerOptions, settings: Settings) -> None:
        check_defaults(settings)
        self._options, self._shared, self._tls = options, Shared(options, settings), _tls_context(options)
        self._places = threading.Semaphore(options.most_connections)
        self._refusals = threading.Semaphore(_MOST_REFUSALS)
        self._threads: list[threading.Thread] = []
        self._threads_lock = threading.Lock()
        self._without_job: set[Link] = set()
        self._archivers = [Archiver(self._shared, node) for node in settings.dicom_nodes]
        self._shared.metrics.show(
            "dicom_waiting_files", "Not yet in their archive", lambda: sum(one.waiting for one in self._archivers)
        )

    def stop(self) -> None:
        """Take no new scans; `run` returns when the running ones have finished."""
        self._shared.stopping.set()

    def run(self) -> None:
        options, shared = self._options, self._shared
        log.info("warming up")
        first = shared.processes.Process(target=int)  # starts the fork server and waits for its imports
        first.start()
        first.join()
        _read_sequences(shared.settings)
        with contextlib.ExitStack() as stack:
            listener = stack.enter_context(_listen(options.host, options.port))
            http_port = stack.enter_context(status_server(shared)) if options.http_port is not None else None
            for warning in shared.warnings():
                log.warning(warning)
            self._resume()
            for archiver in self._archivers:  # not waited for at the end, since their files stay queued
                threading.Thread(target=archiver.run, daemon=True).start()
            log.info(
                "listening", extra={"host": options.host, "port": listener.getsockname()[1], "http_port": http_port}
            )
            tidied = -float(_TIDY_EVERY_S)
            while not shared.stopping.is_set():
                if time.monotonic() - tidied > _TIDY_EVERY_S or tidied < 0:
                    tidied = time.monotonic()
                    self._spawn(shared.tidy)
                self._supervise()
                if select.select([listener], [], [], 0.2)[0]:
                    with contextlib.suppress(OSError):
                        self._accept(*listener.accept())
            listener.close()
            log.info("stopping", extra={"running": len(shared.running)})
            while alive := [thread for thread in list(self._threads) if thread.is_alive()]:
                alive[0].join(0.2)
                self._supervise()
                for link in list(self._without_job):
                    link.hang_up()

    def _supervise(self) -> None:
        for job in list(self._shared.running.values()):
            job.supervise()

    def _accept(self, connection: socket.socket, address: Any) -> None:
        peer = ipaddress.ip_address(address[0])
        peer = getattr(peer, "ipv4_mapped", None) or peer
        networks, refusal = self._options.allowed_networks, None
        if networks and not any(peer in network for network in networks):
            refusal = f"{peer} is not among the addresses that this server allows"
        elif not self._places.acquire(blocking=False):
            refusal = f"the server already has its limit of {self._options.most_connections} connections"
        if refusal:
            self._shared.metrics.refused.inc()
            log.warning("connection refused", extra={"peer": str(peer), "reason": refusal})
            if not self._refusals.acquire(blocking=False):
                return connection.close()
        self._spawn(self._serve, connection, refusal)

    def _serve(self, connection: socket.socket, refusal: str | None) -> None:
        link = None
        try:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if self._tls:
                connection.settimeout(_HANDSHAKE_S)
                connection = self._tls.wrap_socket(connection, server_side=True)
            link = Link(connection, self._options.idle_timeout_s)
            self._without_job.add(link)
            if refusal:
                link.send(error_frames(refusal))
                drain(link, 2)
            else:
                converse(link, self._shared, self._start_job)
        except OSError as error:
            log.warning("connection failed", extra={"reason": str(error)})
        finally:
            if link:
                self._without_job.discard(link)
            (link or connection).close()
            (self._refusals if refusal else self._places).release()

    def _start_job(self, link: Link) -> Job:
        self._without_job.discard(link)
        job = Job(self._shared, self._shared.spool.new_scan(self._shared.make_room), link)
        self._shared.running[job.record.id] = job
        self._spawn(self._run_job, job)
        if warning := self._shared.crowding():  # whoever scans may be the only one who looks
            job.say(f"WARNING server: {warning}\n")
        return job

    def _resume(self) -> None:
        scans = [scan for scan in self._shared.spool.scans() if scan.record.format_version <= FORMAT_VERSION]
        self._spawn(self._draw_reports, [scan for scan in scans if scan.record.is_finished])
        for scan in scans:
            if not scan.record.is_finished:
                with contextlib.suppress(BlockingIOError):  # another live server's
                    job = self._shared.running[scan.record.id] = Job(self._shared, scan, None)
                    log.info("resuming", extra={"scan": scan.record.id})
                    self._spawn(self._run_job, job, True)

    def _run_job(self, job: Job, recovered: bool = False) -> None:
        record, shared = job.record, self._shared
        try:
            if recovered:
                job.journal.recover()
            job.reconstruct()
        finally:
            job.client.release()
            for archiver in self._archivers:
                archiver.wake()
            shared.admission.leave(record.id)
            job.journal.ended.wait(0 if recovered else None)
            job.journal.flush()
            job.journal.close()
            if not job.intake.has_data:
                job.scan.remove()
            self._draw_reports([job.scan])
            shared.metrics.scans.labels(job.outcome).inc()
            if record.verdict:
                shared.metrics.verdicts.labels(record.verdict.partition(":")[0]).inc()
            for code in record.findings:
                shared.metrics.findings.labels(code).inc()
            if record.wait_s is not None:
                shared.metrics.wait_s.observe(record.wait_s)
            facts = {name: getattr(record, name) for name in ("state", "chain", "readouts", "images", "wait_s")}
            log.info("scan ended", extra={"scan": record.id, **facts})
            shared.tidy()
            del shared.running[record.id]

    def _draw_reports(self, scans: list[StoredScan]) -> None:
        """Those that a killed worker or server left undone."""
        for scan in scans:
            if scan.pending_report_path.exists() and not self._shared.stopping.is_set():
                process = self._shared.processes.Process(target=draw_pending_report, args=(scan,))
                process.start()
                process.join()

    def _spawn(self, target: Callable[..., None], *arguments: object) -> None:
        thread = threading.Thread(target=target, args=arguments, daemon=True)
        with self._threads_lock:
            thread.start()
            self._threads = [*(other for other in self._threads if other.is_alive()), thread]


def _read_sequences(settings: Settings) -> None:
    """Each is then in the cache, so that no scan waits for it."""
    for path in sequence_files(settings.sequence_dirs):
        try:
            readouts = len(read_adcs(path, settings.state_dir).table)
            log.info("sequence read", extra={"sequence": path.name, "readouts": readouts})
        except StillheartError as error:
            log.warning("sequence left out", extra={"reason": str(error)})


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=128
        )
    except OSError as error:
        raise StillheartError(
            f"cannot listen on {host}:{port} ({error.strerror}); stop what uses it, or pass --port"
        ) from None


def _tls_context(options: ServerOptions) -> ssl.SSLContext | None:
    if not options.tls_certificate:
        if options.tls_key or options.tls_client_ca:
            raise StillheartError("--tls-key and --tls-client-ca need --tls-cert")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(options.tls_certificate, options.tls_key)
        if options.tls_client_ca:
            context.load_verify_locations(options.tls_client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise StillheartError(f"cannot load the TLS certificate, key or authority: {error}") from None
    return context
