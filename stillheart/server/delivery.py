"""A job's way back to its client, who may have gone or stopped reading."""

import time

from stillheart.mrd.link import Link


class Delivery:
    def __init__(self, link: Link | None) -> None:
        self._link = link
        self._since: float | None = None

    def send(self, frame: bytes) -> None:
        if link := self._link:
            self._since = time.monotonic()
            try:
                link.send(frame)
            except OSError:
                self._link = None
            self._since = None

    @property
    def blocked_s(self) -> float:
        """How long the present message has been on its way."""
        return time.monotonic() - since if (since := self._since) else 0.0

    def end(self) -> None:
        self._link = None

    def hang_up(self) -> None:
        if link := self._link:
            link.hang_up()
