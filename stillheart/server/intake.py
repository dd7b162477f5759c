"""What a client sends of a scan, and when it last did."""

import time

from stillheart.mrd.framing import Frame, carries_data, frame_id
from stillheart.mrd.messages import Id
from stillheart.server.journal import Journal

_QUIET_S = 2.0


class Intake:
    def __init__(self, journal: Journal, has_data: bool) -> None:
        self.journal, self.has_data = journal, has_data
        self.error: str | None = None
        """Why the server stopped taking it in, if it did."""
        self.is_closed = False
        """Whether the client ended it with a close."""
        self._last_message = self._last_data = time.monotonic()

    def receive(self, frame: Frame) -> None:
        self.journal.append(frame)
        self.has_data = self.has_data or frame_id(frame) in (Id.ACQUISITION, Id.IMAGE, Id.WAVEFORM)
        self._last_message = time.monotonic()
        if carries_data(frame):
            self._last_data = self._last_message

    @property
    def has_ended(self) -> bool:
        return self.journal.ended.is_set()

    @property
    def without_data_s(self) -> float:
        return time.monotonic() - self._last_data

    def wait_for_a_pause(self) -> None:
        """Or for the end."""
        while not self.journal.ended.wait(0.1) and time.monotonic() - self._last_message < _QUIET_S:
            pass
