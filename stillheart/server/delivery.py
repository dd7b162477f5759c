"""A job's way back to its client, who may have gone or stopped reading."""

import threading
import time
from collections.abc import Callable

from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import CLOSE_FRAME, encode_one
from stillheart.mrd.link import Link
from stillheart.mrd.text import printable

_RECEIPT_S = 30.0  # for a client to read what the network still holds, and hang up


def error_frames(error: str) -> bytes:
    return encode_one(mrd.Text(f"ERROR {printable(error)}\n")) + CLOSE_FRAME


class Delivery:
    def __init__(self, link: Link | None) -> None:
        self._link = link
        self._is_open = link is not None
        self._may_have_all = False
        self._outputs_sent = 0
        self.answered = threading.Event()
        """Set when nothing more will be sent."""
        self.released = threading.Event()
        """Set when the connection may be closed."""

    def say(self, text: str) -> None:
        self._send(encode_one(mrd.Text(text)))

    def send_output(self, number: int, frame: bytes) -> None:
        """A second attempt repeats what the first one made, and the client gets each number once."""
        if number > self._outputs_sent:
            self._outputs_sent = number
            self._send(frame)

    def refuse(self, error: str) -> None:
        self._send(error_frames(error))
        self._is_open = False
        self.release()

    def close(self, expects_receipt: bool) -> None:
        """A receipt can be expected only of a client that has closed, so that nothing else reads from it."""
        is_listening = expects_receipt and self._link is not None and not self._link.has_hung_up(0)
        self._send(CLOSE_FRAME)
        self._may_have_all, self._is_open = is_listening and self._is_open, False
        if self._may_have_all and self._link:
            self._link.stop_sending()
            self.answered.set()
        else:
            self.release()

    def is_received(self, is_in_a_hurry: Callable[[], bool]) -> bool:
        """After `close`. Sending proves nothing, since the network buffers megabytes.

        But a client that hangs up on unread bytes resets the connection, so an orderly end is a receipt.
        """
        link, deadline, has_ended = self._link, time.monotonic() + _RECEIPT_S, False
        while link and self._may_have_all and not has_ended and time.monotonic() < deadline:
            is_last_look = is_in_a_hurry()
            has_ended = link.has_hung_up(1)
            if is_last_look:
                break
        self.release()
        return link is not None and has_ended and not link.is_broken

    def release(self) -> None:
        self.answered.set()
        self.released.set()

    @property
    def blocked_s(self) -> float:
        """How long the client has taken nothing of what waits for it."""
        return self._link.blocked_s if self._link else 0.0

    def hang_up(self) -> None:
        if self._link:
            self._link.hang_up()

    def _send(self, frame: bytes) -> None:
        if self._link and self._is_open:
            try:
                self._link.send(frame)
            except OSError:
                self._is_open = False
