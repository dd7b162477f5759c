"""Storing finished scans' queued files in the archives, for as long as it takes."""

import logging
import threading

from stillheart.server.shared import Shared

log = logging.getLogger(__name__)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0


class Archiver:
    """One for each node, so that an archive that hangs holds up no other."""

    def __init__(self, shared: Shared, node: str) -> None:
        self._shared, self._node, self._woken = shared, node, threading.Event()
        self.waiting = 0

    def wake(self) -> None:
        self._woken.set()

    def run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while not self._shared.stopping.is_set():
            self._woken.clear()
            self.waiting = self._deliver_all()
            is_woken = self._woken.wait(pause_s if self.waiting else None)
            pause_s = _FIRST_PAUSE_S if is_woken else min(2 * pause_s, _LONGEST_PAUSE_S)

    def _deliver_all(self) -> int:
        shared, node, waiting = self._shared, self._shared.settings.dicom_nodes[self._node], 0
        for scan in shared.spool.scans():
            job = shared.running.get(scan.record.id)
            for outbox in scan.outboxes() if scan.record.is_finished and (not job or job.answered.is_set()) else ():
                if (progress := outbox.progress()).node == self._node and progress.waiting:
                    progress = outbox.deliver(node.ae_title, node.host, node.port, shared.stopping.is_set)
                    level = logging.WARNING if progress.waiting else logging.INFO
                    log.log(level, "archiving", extra={"scan": scan.record.id, **vars(progress)})
                    waiting += progress.waiting
        return waiting
