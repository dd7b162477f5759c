"""DICOM files in a folder. Each names its own patient, so they are only ever added."""

import filecmp
import tempfile
from collections.abc import Iterable
from pathlib import Path

from stillheart.mrd.messages import DicomFile


def add_dicom_files(folder: Path, files: Iterable[DicomFile]) -> None:
    """All or none. A file that is there already is not added again, which would double a series."""
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder if folder.is_dir() else folder.parent) as scratch:
        (draft := Path(scratch, "files")).mkdir()
        for file in files:
            # The name came from elsewhere, so only its letters and digits reach the path.
            stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in file.name.removesuffix(".dcm"))[:100]
            _place_for(draft / f"{stem or 'image'}.dcm").write_bytes(file.content)
        if not folder.is_dir():
            draft.rename(folder)
        for path in sorted(draft.glob("*")):
            path.rename(_place_for(folder / path.name, path))


def _place_for(wanted: Path, content: Path | None = None) -> Path:
    """A name like `wanted` that is free, or that has this very `content`."""
    target, copies = wanted, 0
    while target.exists() and not (content and filecmp.cmp(target, content, shallow=False)):
        copies += 1
        target = wanted.with_stem(f"{wanted.stem}_{copies}")
    return target
