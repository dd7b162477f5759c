"""File handling for stored state: private, never seen half written, and light on the page cache."""

import contextlib
import errno
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
_TRIM_EVERY_BYTES = 64 << 20


def private_folder(path: Path) -> Path:
    """Create `path`, and any missing parents, for this user alone."""
    for folder in (*reversed(path.parents), path):
        if not folder.is_dir():
            folder.mkdir(mode=0o700, exist_ok=True)
    return path


def open_private(path: Path, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o600)


def write_whole(path: Path, content: bytes, flush: bool = False) -> None:
    """Replace `path` in one step, so that a crash leaves the old content or the new; with `flush`, a power cut too."""
    descriptor, draft = tempfile.mkstemp(dir=private_folder(path.parent), prefix=".draft-")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
            if flush:
                file.flush()
                os.fsync(descriptor)
        os.replace(draft, path)
    except OSError:
        os.unlink(draft)
        raise


def with_room(write: Callable[[], Result], make_room: Callable[[], bool]) -> Result:
    """`write()`, tried again for as long as the disk is full and `make_room` frees something."""
    while True:
        try:
            return write()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not make_room():
                raise


def flush_folder(folder: Path) -> None:
    """Make the names in it survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class CacheTrimmer:
    """Lets the kernel forget the part of a large file that has been read or written.

    A scan is read once. Left in the page cache, its gigabytes would push out everything else.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._trimmed_at = descriptor, 0

    def passed(self, position: int) -> None:
        if position - self._trimmed_at >= _TRIM_EVERY_BYTES and hasattr(os, "posix_fadvise"):
            self._trimmed_at = position
            # The first request for pages that are still dirty only starts writing them, so ranges overlap.
            start = max(position - 16 * _TRIM_EVERY_BYTES, 0)
            with contextlib.suppress(OSError):
                os.posix_fadvise(self._descriptor, start, position - start, os.POSIX_FADV_DONTNEED)
