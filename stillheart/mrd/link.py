"""A connection that one thread reads while others write."""

import contextlib
import functools
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable

from stillheart.mrd.framing import Frame


class Link:
    """A plain or TLS socket. OpenSSL allows one call at a time, so calls never block and waiting is done outside."""

    def __init__(self, connection: socket.socket, timeout_s: float | None = None) -> None:
        self.timeout_s = timeout_s
        self.rewrite: Callable[[Frame], Frame] | None = None
        """Applied to each frame before it is sent."""
        self.is_broken = False
        """Whether `has_hung_up` met a reset, or this side has hung up."""
        self._connection = connection
        self._blocked_since: float | None = None
        self._calling, self._sending = threading.Lock(), threading.Lock()
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def receive_into(self, buffer: memoryview, deadline: float | None = None) -> int:
        """0 at the end of the stream. Raises `TimeoutError` after `timeout_s` of silence, or at a monotonic time."""
        timeout_s = self.timeout_s if deadline is None else deadline - time.monotonic()
        if timeout_s is not None and timeout_s <= 0:
            raise TimeoutError
        return self._when_ready(self._connection.recv_into, buffer, selectors.EVENT_READ, timeout_s)

    def send(self, frame: Frame) -> None:
        """Send a whole frame, never mixed with another thread's."""
        rest = memoryview(self.rewrite(frame) if self.rewrite else frame)
        with self._sending:
            try:
                while rest:
                    self._blocked_since, piece = time.monotonic(), rest[: 1 << 20]
                    rest = rest[self._when_ready(self._connection.send, piece, selectors.EVENT_WRITE, self.timeout_s) :]
            finally:
                self._blocked_since = None

    @property
    def blocked_s(self) -> float:
        """How long the other side has taken nothing of a frame."""
        return time.monotonic() - since if (since := self._blocked_since) else 0.0

    def has_hung_up(self, within_s: float) -> bool:
        """Whether the other side ends its stream by then. What it still sends is discarded, beneath any TLS."""
        discard = functools.partial(socket.socket.recv_into, self._connection)
        try:
            return not self._when_ready(discard, memoryview(bytearray(1 << 16)), selectors.EVENT_READ, within_s)
        except TimeoutError:
            return False
        except OSError:
            self.is_broken = True
            return True

    def stop_sending(self) -> None:
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._connection, socket.SHUT_WR)

    def hang_up(self) -> None:
        """End the connection and wake whichever thread waits on it."""
        self.is_broken = True
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._connection, socket.SHUT_RDWR)

    def close(self) -> None:
        self.hang_up()
        with self._calling:
            self._connection.close()

    def _when_ready(
        self, call: Callable[[memoryview], int], buffer: memoryview, event: int, timeout_s: float | None
    ) -> int:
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
                if not selector.select(timeout_s):
                    raise TimeoutError
