"""Saving the images that a chain sends, in the format that the output's name asks for."""

import contextlib
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TypeVar

from stillheart.destination import Destination
from stillheart.errors import StillheartError
from stillheart.export.dicom_folder import add_dicom_files
from stillheart.export.display import in_the_frame_of_reference
from stillheart.export.hdf5_images import ImageGroup
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import CLOSE_FRAME, encode_one
from stillheart.mrd.files import HDF5_SUFFIXES, STANDARD_STREAM
from stillheart.mrd.header import Header

Output = mrd.HeaderText | mrd.Image | mrd.DicomFile | mrd.Text
"""The text is the result's provenance, as JSON."""
Save = Callable[[Output], None]
Kind = TypeVar("Kind")
_NIFTI_SUFFIXES = (".nii", ".nii.gz")


@contextlib.contextmanager
def open_output(path: Path, source: str, group: str = "dataset", overwrite: bool = False) -> Iterator[Save]:
    """A function that saves a header, image or DICOM file. They appear when the block ends, or a chain fails in it.

    `.h5` is ISMRMRD HDF5, `.mrd` and `-` a stream, `.nii` and `.nii.gz` NIfTI, and a name with no
    extension a folder of DICOM files. A chain's own DICOM files go to a folder named like the output.
    `source` identifies the scan, and so settles what a `Destination` may replace.
    """
    suffix = _format_of(path)
    if suffix == ".mrd" and (path == STANDARD_STREAM or (path.exists() and not path.is_file())):
        with contextlib.nullcontext(sys.stdout.buffer) if path == STANDARD_STREAM else path.open("wb") as stream:
            yield from _finished_despite_a_refusal(_live(stream), lambda: _live(stream)(mrd.Close()))
        return
    target = (
        ImageGroup(path, group, source, overwrite) if suffix in HDF5_SUFFIXES else Destination(path, source, overwrite)
    )
    target.check()
    with tempfile.TemporaryFile(dir=path if path.is_dir() else path.parent) as file:
        held = _Held(file)
        yield from _finished_despite_a_refusal(held.add, lambda: _write(held, path, suffix, target))


def _format_of(path: Path) -> str:
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    suffix = ".mrd" if path == STANDARD_STREAM else "" if path.is_dir() else suffix
    if suffix not in ("", ".mrd", *_NIFTI_SUFFIXES, *HDF5_SUFFIXES) or (not suffix and path.is_file()):
        raise StillheartError(
            f"cannot tell a format from {path}: end it in .h5, .mrd, .nii or .nii.gz, or name a folder"
        )
    if not path.parent.is_dir():
        raise StillheartError(f"there is no folder {path.parent} to write {path.name} in")
    return suffix


def _finished_despite_a_refusal(save: Save, finish: Callable[[], None]) -> Iterator[Save]:
    try:
        yield save
    except StillheartError:
        finish()
        raise
    finish()


def _live(stream: IO[bytes]) -> Callable[[mrd.Message], None]:
    def send(message: mrd.Message) -> None:
        stream.write(encode_one(message))
        stream.flush()

    return send


class _Held:
    """The outputs so far, in a file with no name, which even a killed process does not leave behind."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.header: mrd.HeaderText | None = None
        self.provenance = ""
        self.kinds: list[type] = []

    def add(self, output: Output) -> None:
        if isinstance(output, mrd.HeaderText):
            self.header = output
        elif isinstance(output, mrd.Text):
            self.provenance = output.text
        else:
            pickle.dump(output, self._file, pickle.HIGHEST_PROTOCOL)
            self.kinds.append(type(output))

    def all(self) -> Iterator[Output]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in self.kinds)

    def of(self, kind: type[Kind]) -> Iterator[Kind]:
        return (output for output in self.all() if isinstance(output, kind))


def _write(held: _Held, path: Path, suffix: str, target: ImageGroup | Destination) -> None:
    if suffix == ".mrd" and held.kinds:
        assert isinstance(target, Destination)
        with target, target.draft(path).open("wb") as stream:
            stream.write(encode_one(held.header) if held.header else b"")
            stream.writelines(encode_one(output) for output in held.all())
            stream.write((encode_one(mrd.Text(held.provenance)) if held.provenance else b"") + CLOSE_FRAME)
        return
    if mrd.DicomFile in held.kinds:
        add_dicom_files(path.parent / path.name[: len(path.name) - len(suffix)], held.of(mrd.DicomFile))
    if mrd.Image not in held.kinds:
        return
    header = Header(held.header.xml) if held.header else None
    if isinstance(target, ImageGroup):
        target.write(held.header, held.of(mrd.Image), held.provenance)
    elif suffix in _NIFTI_SUFFIXES:
        from stillheart.export.nifti import draft_niftis

        with target:
            draft_niftis(
                target,
                path,
                (in_the_frame_of_reference(image, header) for image in held.of(mrd.Image)),
                held.provenance,
            )
    else:
        from stillheart.export.dicom import DicomConverter

        add_dicom_files(path, DicomConverter(header).convert(list(held.of(mrd.Image))))
