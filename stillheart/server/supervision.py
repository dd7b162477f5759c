"""When the server ends a scan's worker, or hangs up on its client, for the sake of the operator or of other scans."""

import os
from dataclasses import dataclass

from stillheart.server.delivery import Delivery
from stillheart.server.intake import Intake
from stillheart.server.shared import Shared
from stillheart.server.spool import StoredScan

_UNREAD_S = 60.0
_UNREAD_AT_THE_END_S = 3.0
_LEEWAY = 1.05  # over the server's memory, for a scan that has it all


@dataclass(frozen=True)
class Stop:
    """Why the server ends a worker. Unless that is an error, another starts from the stored data."""

    reason: str
    is_error: bool = False


CANCELLED = Stop("the operator cancelled this scan", is_error=True)
STALLED = Stop("no readouts are coming, so another scan gets the memory; this one goes on when more come")
OUTGROWN = Stop("the scan needs more memory than its header implied, so it waits for that and starts again")


@dataclass
class Supervisor:
    """It only judges, and never waits."""

    shared: Shared
    scan: StoredScan
    intake: Intake
    client: Delivery

    @property
    def is_cancelled(self) -> bool:
        return os.path.exists(self.scan.cancel_path)

    @property
    def is_stalled(self) -> bool:
        return self.intake.without_data_s > self.shared.options.stall_s

    @property
    def must_hang_up(self) -> bool:
        """On a client that has stopped reading. One that still sends would lose the rest of its scan."""
        if self.shared.stopping.is_set() or self.is_cancelled:
            return self.client.blocked_s > _UNREAD_AT_THE_END_S and (self.intake.has_ended or self.is_stalled)
        return self.client.blocked_s > _UNREAD_S and self._is_in_the_way

    def stop_for(self, worker_bytes: int) -> Stop | None:
        admission = self.shared.admission
        if self.is_cancelled:
            return CANCELLED
        if worker_bytes > _LEEWAY * admission.memory_bytes:
            limit = f"the {admission.memory_bytes / 1e9:.1f} GB that may be used"
            return Stop(f"the scan outgrew its header's plan and {limit}; raise --memory-gb", is_error=True)
        if not admission.grow(self.scan.record.id, worker_bytes):
            return OUTGROWN
        can_start_again = not self.intake.has_ended and self.intake.journal.is_whole_on_disk
        return STALLED if self._is_in_the_way and can_start_again else None

    @property
    def _is_in_the_way(self) -> bool:
        return self.is_stalled and self.shared.admission.keeps_others_waiting(self.scan.record.id)
