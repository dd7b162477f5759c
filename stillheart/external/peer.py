"""A site's gadget at the other end of a socket: a process of ours, or one that listens on a port."""

import contextlib
import os
import queue
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from typing import IO

from stillheart.errors import StillheartError
from stillheart.external.replies import read_replies
from stillheart.mrd import messages as mrd


class Peer:
    """Its replies are read by a thread, so that neither side can block the other."""

    def __init__(self, link: socket.socket, name: str, timeout_s: float) -> None:
        self._link, self._name, self._timeout_s = link, name, timeout_s
        self._replies = queue.SimpleQueue[mrd.Message | Exception | None]()
        self._heard_at, self._has_ended, self.has_closed = time.monotonic(), False, False
        link.settimeout(min(timeout_s, 1))
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, frame: bytes) -> None:
        rest, self._heard_at = memoryview(frame), time.monotonic()
        while rest:
            try:
                rest, self._heard_at = rest[self._link.send(rest) :], time.monotonic()
            except TimeoutError:
                self._check_patience()
            except OSError:
                return  # a gadget may stop reading once it has what it wants

    def replies(self, to_the_end: bool = False) -> Iterator[mrd.Message]:
        """Those that have come, or else all."""
        while not self._has_ended and (to_the_end or not self._replies.empty()):
            try:
                reply = self._replies.get(timeout=0.1)
            except queue.Empty:
                self._check_patience()
                continue
            if isinstance(reply, Exception):
                raise reply
            self._has_ended, self.has_closed = reply is None, self.has_closed or isinstance(reply, mrd.Close)
            yield from [reply] if reply is not None else []

    def _check_patience(self) -> None:
        if time.monotonic() - self._heard_at > self._timeout_s:
            raise StillheartError(
                f"{self._name} neither read nor answered for {self._timeout_s:g} s, so it was ended; "
                "external.timeout_s allows more"
            )

    def _receive_into(self, buffer: memoryview) -> int:
        while True:
            with contextlib.suppress(TimeoutError):
                count = self._link.recv_into(buffer)
                self._heard_at = time.monotonic()
                return count

    def _listen(self) -> None:
        try:
            for message in read_replies(self._receive_into):
                self._replies.put(message)
        except (StillheartError, ValueError) as error:
            self._replies.put(StillheartError(f"what {self._name} sent cannot be read: {error}"))
        except OSError:
            pass  # it has gone, which its exit status or the lack of a close tells
        finally:
            self._replies.put(None)
            with contextlib.suppress(OSError):
                self._link.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def listening_peer(host: str, port: int, timeout_s: float) -> Iterator[Peer]:
    name = f"the gadget on port {port}"
    try:
        link = socket.create_connection((host, port), 10)
    except OSError as error:
        raise StillheartError(f"cannot reach {name} ({error.strerror or error}); start it before the scan") from None
    with link:
        yield (peer := Peer(link, name, timeout_s))
    if not peer.has_closed:
        raise StillheartError(f"{name} went away before it had finished")


@contextlib.contextmanager
def started_peer(module: str, target: str, timeout_s: float) -> Iterator[Peer]:
    """In a process group of its own, all of which ends with it."""
    (ours, theirs), name = socket.socketpair(), f"{module}.{target}"
    command = [sys.executable, "-P", "-m", "stillheart.engine.external_host", str(theirs.fileno()), module, target]
    with ours, tempfile.TemporaryFile() as errors:
        with theirs:
            child = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=errors, stderr=errors, pass_fds=[theirs.fileno()],
                start_new_session=True,
            )  # fmt: skip
        watcher = threading.Thread(target=_clear_up_after, args=(child, ours), daemon=True)
        watcher.start()
        with child:
            try:
                yield Peer(ours, name, timeout_s)
                watcher.join(timeout_s)
                if child.returncode != 0:
                    cause = "it did not end after its close" if watcher.is_alive() else _last_line(errors)
                    raise StillheartError(f"{name} failed: {cause}")
            finally:
                child.kill()
                watcher.join()


def _clear_up_after(child: "subprocess.Popen[bytes]", link: socket.socket) -> None:
    """A child of its own may hold the socket open. What has been sent can still be read."""
    child.wait()
    with contextlib.suppress(OSError):
        os.killpg(child.pid, signal.SIGKILL)
    with contextlib.suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, 2) - 2000, 0))
    return (file.read().decode(errors="replace").strip().splitlines() or ["it ended without a message"])[-1]
