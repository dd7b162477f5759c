"""Which stored scans are removed unasked: only those whose images a client is known to have."""

import time
from collections.abc import Collection

from stillheart.server.spool import FORMAT_VERSION, Spool, StoredScan

_DAY_S = 86_400


def is_removable(scan: StoredScan) -> bool:
    """Whether its client and every archive have their images."""
    record = scan.record
    is_delivered = record.state == "done" and record.delivered is True and record.format_version <= FORMAT_VERSION
    return is_delivered and not any(outbox.progress().waiting for outbox in scan.outboxes())


def tidy(spool: Spool, keep_bytes: int, keep_days: float, in_use: Collection[str] = ()) -> list[str]:
    """Remove delivered scans that are too old, and the oldest others while the spool is too large. Gives their ids."""
    scans = spool.scans()
    sizes = {scan.record.id: scan.size_bytes for scan in scans}
    total, removed = sum(sizes.values()), []
    for scan in scans:
        record = scan.record
        is_due = time.time() - record.started > keep_days * _DAY_S or total > keep_bytes
        if is_due and record.id not in in_use and is_removable(scan):
            scan.remove()
            total -= sizes[record.id]
            removed.append(record.id)
    return removed


def free_one(spool: Spool, in_use: Collection[str]) -> str | None:
    """Remove the oldest delivered scan, and give its id."""
    for scan in spool.scans():
        if scan.record.id not in in_use and is_removable(scan):
            scan.remove()
            return None if scan.folder.exists() else scan.record.id
    return None


def undelivered_bytes(spool: Spool) -> int:
    """Of the finished scans that only the operator can remove."""
    return sum(scan.size_bytes for scan in spool.scans() if scan.record.is_finished and not is_removable(scan))


def crowding(size_bytes: int, keep_bytes: int, free_bytes: int) -> str | None:
    """A warning, once undelivered scans of this size have taken half of the room that they could."""
    if size_bytes <= min(keep_bytes / 2, free_bytes):
        return None
    return (
        f"scans that nobody is known to have received fill {size_bytes / 1e9:.1f} GB, with {free_bytes / 1e9:.1f} GB "
        "free, and are never removed unasked; see `stillheart scans`, and use `scans replay` and `scans remove`"
    )
