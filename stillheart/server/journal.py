"""A session's bytes on their way from the client to a worker.

The spool file is the queue between them, so receiving waits for the disk and never for computing.
"""

import collections
import contextlib
import fcntl
import os
import socket
import threading
from collections.abc import Callable
from pathlib import Path

from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.findings.finding import Report
from stillheart.mrd.encode import CLOSE_FRAME
from stillheart.mrd.framing import Frame, FrameReader
from stillheart.storage import CacheTrimmer, flush_folder, open_private, with_room

_CHUNK_BYTES = 8 << 20
_FLUSH_EVERY_S = 2.0


class Journal:
    """Whole frames, appended by one thread and streamed by another. If the disk fails, the rest goes by memory."""

    def __init__(self, path: Path, report: Report, make_room: Callable[[], bool] = lambda: False) -> None:
        """Raises `BlockingIOError` if another server holds this file."""
        self._report, self._make_room, self._changed = report, make_room, threading.Condition()
        self._path, self._closing, self._flusher = path, threading.Event(), threading.Thread(target=self._keep_flushing)
        self._flusher.daemon = True
        self._file: int | None = None
        self._stored_bytes = 0
        self._overflow: collections.deque[bytes] = collections.deque()
        self.is_whole_on_disk = True
        self.ended = threading.Event()
        try:
            self._file = with_room(lambda: open_private(path, os.O_RDWR), make_room)
        except OSError as error:
            self._go_by_memory(error)
        else:
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.close()
                raise
            except OSError:
                pass  # a file system without locks
            self._flusher.start()

    def recover(self) -> None:
        """Take over what a killed server left, up to its last whole message."""
        assert self._file is not None
        with open(self._file, "rb", buffering=0, closefd=False) as file, contextlib.suppress(StillheartError):
            for frame in FrameReader(file.readinto):
                self._stored_bytes += len(frame) if frame != CLOSE_FRAME else 0
        os.ftruncate(self._file, self._stored_bytes)
        self.end()

    def append(self, frame: Frame) -> None:
        if self.is_whole_on_disk and self._file is not None:
            try:
                with_room(lambda: self._write(frame), self._make_room)
            except OSError as error:
                with contextlib.suppress(OSError):
                    os.ftruncate(self._file, self._stored_bytes)
                self._go_by_memory(error)
        with self._changed:
            if self.is_whole_on_disk:
                self._stored_bytes += len(frame)
            else:
                self._overflow.append(bytes(frame))
            self._changed.notify_all()

    def end(self) -> None:
        self.append(CLOSE_FRAME)
        with self._changed:
            self.ended.set()
            self._changed.notify_all()

    def stream_to(self, worker: socket.socket, cancelled: threading.Event) -> None:
        """Send everything from the start, as it comes, until the end or `cancel`."""
        sent, trimmer = 0, CacheTrimmer(self._file or -1)
        while True:
            with self._changed:
                while not (sent < self._stored_bytes or self._overflow or self.ended.is_set() or cancelled.is_set()):
                    self._changed.wait()
                waiting = self._stored_bytes - sent
            if cancelled.is_set():
                return
            if waiting and self._file is not None:
                sent += os.sendfile(worker.fileno(), self._file, sent, min(waiting, _CHUNK_BYTES))
                trimmer.passed(sent)
            elif self._overflow:
                worker.sendall(self._overflow.popleft())
            else:
                return

    def cancel(self, cancelled: threading.Event) -> None:
        with self._changed:
            cancelled.set()
            self._changed.notify_all()

    def stop_keeping(self) -> None:
        """Nobody will read what could not be stored, so it must not pile up."""
        self._overflow = collections.deque(maxlen=0)

    def flush(self) -> None:
        """Make the bytes survive a power cut."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                os.fsync(self._file)

    def close(self) -> None:
        self._closing.set()
        if self._flusher.is_alive():
            self._flusher.join()
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _write(self, frame: Frame) -> None:
        assert self._file is not None
        written = 0
        while written < len(frame):
            written += os.pwrite(self._file, frame[written:], self._stored_bytes + written)

    def _keep_flushing(self) -> None:
        """In a thread of its own, so that the scanner never waits for the disk."""
        flushed_bytes = 0
        while not self._closing.wait(_FLUSH_EVERY_S):
            if (stored_bytes := self._stored_bytes) > flushed_bytes:
                self.flush()
                for folder in () if flushed_bytes else self._path.parents[:2]:
                    with contextlib.suppress(OSError):
                        flush_folder(folder)
                flushed_bytes = stored_bytes

    def _go_by_memory(self, error: OSError) -> None:
        self.is_whole_on_disk = False
        self._report(
            causes.NOT_STORED,
            f"the raw data cannot be stored from here on ({error.strerror}); the reconstruction goes on",
        )
