"""One worker process, fed with a scan from its first byte."""

import contextlib
import logging
import socket
import threading
from collections.abc import Iterator
from multiprocessing.connection import Connection

import psutil

from stillheart.server import worker
from stillheart.server.journal import Journal
from stillheart.server.shared import Shared
from stillheart.server.spool import StoredScan

log = logging.getLogger(__name__)
_SOCKET_BYTES = 4 << 20


class Attempts:
    """One thread makes them, one after another, while the server's loop may measure and end the present one."""

    def __init__(self, shared: Shared, scan: StoredScan, journal: Journal) -> None:
        self._shared, self._scan, self._journal = shared, scan, journal
        self._worker: psutil.Process | None = None

    @property
    def worker_bytes(self) -> int:
        with contextlib.suppress(psutil.Error):
            return int(process.memory_info().rss) if (process := self._worker) else 0
        return 0

    @property
    def has_worker(self) -> bool:
        return self._worker is not None

    def kill(self) -> None:
        if process := self._worker:
            with contextlib.suppress(psutil.Error):
                process.kill()

    @contextlib.contextmanager
    def start(self) -> Iterator[Connection]:
        """Gives the worker's events, and waits for its end."""
        context, cancelled = self._shared.processes, threading.Event()
        feed, data = socket.socketpair()
        feed.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
        events, their_end = context.Pipe()
        with socket.fromfd(their_end.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as same:
            same.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
        shared = self._shared
        arguments = (data, their_end, shared.settings, self._scan, shared.computing, shared.options.reports)
        process = context.Process(target=worker.work, args=arguments)
        feeder = threading.Thread(target=self._feed, args=(feed, cancelled))
        with feed, events:
            with data, their_end:
                process.start()
            log.info("worker started", extra={"scan": self._scan.record.id, "pid": process.pid})
            feeder.start()
            try:
                with contextlib.suppress(psutil.Error):
                    self._worker = psutil.Process(process.pid)
                yield events
            finally:
                events.close()
                self._journal.cancel(cancelled)
                with contextlib.suppress(OSError):
                    feed.shutdown(socket.SHUT_RDWR)
                feeder.join()
                process.join()
                self._worker = None
                process.close()

    def _feed(self, feed: socket.socket, cancelled: threading.Event) -> None:
        with contextlib.suppress(OSError):  # the worker has ended; its events tell why
            self._journal.stream_to(feed, cancelled)
