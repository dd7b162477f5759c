"""A connection that one thread reads while others write."""

import contextlib
import selectors
import socket
import ssl
import threading
from collections.abc import Callable

from stillheart.mrd.framing import Frame


class Link:
    """A plain or TLS socket. OpenSSL allows one call at a time, so calls never block and waiting is done outside."""

    def __init__(self, connection: socket.socket, timeout_s: float | None = None) -> None:
        self.timeout_s = timeout_s
        self.rewrite: Callable[[Frame], Frame] | None = None
        """Applied to each frame before it is sent."""
        self._connection = connection
        self._calling, self._sending = threading.Lock(), threading.Lock()
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def receive_into(self, buffer: memoryview) -> int:
        """0 at the end of the stream; `TimeoutError` after `timeout_s` of silence."""
        return self._when_ready(self._connection.recv_into, buffer, selectors.EVENT_READ)

    def send(self, frame: Frame) -> None:
        """Send a whole frame, never mixed with another thread's."""
        rest = memoryview(self.rewrite(frame) if self.rewrite else frame)
        with self._sending:
            while rest:
                rest = rest[self._when_ready(self._connection.send, rest[: 1 << 20], selectors.EVENT_WRITE) :]

    def hang_up(self) -> None:
        """End the connection and wake whichever thread waits on it."""
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._connection, socket.SHUT_RDWR)

    def close(self) -> None:
        self.hang_up()
        with self._calling:
            self._connection.close()

    def _when_ready(self, call: Callable[[memoryview], int], buffer: memoryview, event: int) -> int:
        while True:
            try:
                with self._calling:
                    return call(buffer)
            except BlockingIOError:
                awaited = event
            except ssl.SSLWantReadError:
                awaited = selectors.EVENT_READ
            except ssl.SSLWantWriteError:
                awaited = selectors.EVENT_WRITE
            with selectors.PollSelector() as selector:
                try:
                    selector.register(self._connection, awaited)
                except ValueError:
                    raise ConnectionAbortedError("the connection was closed") from None
                if not selector.select(self.timeout_s):
                    raise TimeoutError
