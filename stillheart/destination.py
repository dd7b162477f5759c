"""The one rule for users' files: an output replaces only what we wrote from the same input, and nobody has changed.

What was written is noted in the state folder, so that nothing of ours lies beside a user's files.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Self

from stillheart.errors import WouldReplace
from stillheart.resources import state_folder
from stillheart.storage import write_whole

FORMAT_VERSION = 1


def file_digest(path: Path) -> str | None:
    """None if there is nothing to lose there."""
    if not path.is_file() or not path.stat().st_size:
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Destination:
    """An output, with any files that go beside it. Those drafted in a `with` block all appear when it ends well.

    They take the place of all that this output had before, so that no earlier file can pass for a new one.
    """

    def __init__(
        self, path: Path, source: str | None, overwrite: bool = False, beside: Iterable[Path] = (), part: str = "",
        digest: Callable[[Path], str | None] = file_digest,
    ) -> None:  # fmt: skip
        """`source` stands for the input; without it only equal content may be replaced. `beside` are names that this
        output may have besides. Of a file that holds several outputs, `digest` covers this `part` alone.
        """
        self._path, self.source, self._overwrite, self._digest = path, source, overwrite, digest
        self._beside = list(beside)
        self._drafts: dict[Path, Path] = {}
        self._is_locked = False
        key = hashlib.sha256(os.fsencode(path.resolve()) + b"\0" + os.fsencode(part)).hexdigest()
        self._note_path = state_folder() / "outputs" / f"{key[:32]}.json"

    def check(self) -> None:
        """Refuse now what would be refused after the work."""
        self._check({})

    def draft(self, path: Path) -> Path:
        """A name, with the same extension, to write `path` under. A pipe or a device is written itself."""
        if path.exists() and not path.is_file():
            return path
        name = f".draft-{secrets.token_hex(4)}-{path.name[-60:]}"
        return self._drafts.setdefault(path, path.resolve().with_name(name))

    def write(self, path: Path, content: bytes) -> None:
        self.draft(path).write_bytes(content)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other commands from changing the folder's outputs."""
        descriptor, was_locked = os.open(self._path.parent, os.O_RDONLY), self._is_locked
        try:
            if not was_locked:
                with contextlib.suppress(OSError):  # a file system without locks
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
            self._is_locked = True
            yield
        finally:
            self._is_locked = was_locked
            os.close(descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if error is None and self._drafts:
                with self.locked():
                    self._publish()
            elif isinstance(error, OSError):
                names = {str(draft): str(path) for path, draft in self._drafts.items()}
                error.filename = names.get(str(error.filename), error.filename)
        finally:
            while self._drafts:
                self._drafts.popitem()[1].unlink(missing_ok=True)

    def _publish(self) -> None:
        digests = {path: self._digest(draft) for path, draft in self._drafts.items()}
        self._check(digests)
        stale = [path for path in self._members(self._noted()[1]) if path not in digests and path.is_file()]
        for path, draft in self._drafts.items():
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path.resolve())
        for path in stale:
            path.unlink()
        files = {os.path.relpath(path, self._path.parent): digest for path, digest in digests.items()}
        note = {"format_version": FORMAT_VERSION, "source": self.source, "files": files}
        with contextlib.suppress(OSError):  # the next run then needs --overwrite, which loses nothing
            write_whole(self._note_path, json.dumps(note).encode())

    def _check(self, coming: dict[Path, str | None]) -> None:
        source, written = self._noted()
        for path in () if self._overwrite else dict.fromkeys([*self._members(written), *coming]):
            if (present := self._digest(path)) in (None, coming.get(path)):
                continue
            if path not in written:
                raise WouldReplace(path, "exists, and is not known as an earlier result of this input")
            if present != written[path]:
                raise WouldReplace(path, "has been changed since it was written")
            if source is None or source != self.source:
                raise WouldReplace(path, "holds the result of another input")

    def _members(self, written: Iterable[Path]) -> list[Path]:
        return list(dict.fromkeys([self._path, *self._beside, *written]))

    def _noted(self) -> tuple[str | None, dict[Path, str]]:
        """The source of this output's last version, and each of its files' digests."""
        try:
            note = json.loads(self._note_path.read_bytes())
            return note["source"], {self._path.parent / name: digest for name, digest in note["files"].items()}
        except (OSError, ValueError, KeyError):
            return None, {}
