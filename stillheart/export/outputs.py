"""Saving the images that a chain sends, in the format that the output's name asks for."""

import contextlib
import fcntl
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import ismrmrd

from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import CLOSE_FRAME, encode_one
from stillheart.mrd.files import HDF5_SUFFIXES, STANDARD_STREAM, refuse_to_replace_readouts
from stillheart.mrd.header import Header
from stillheart.storage import drafted

Output = mrd.HeaderText | mrd.Image | mrd.DicomFile
Save = Callable[[Output], None]


@contextlib.contextmanager
def open_output(path: Path, group: str = "dataset", overwrite: bool = False) -> Iterator[Save]:
    """A function that saves a header, image or DICOM file. They appear when the block ends, or a chain fails in it.

    `.h5` is ISMRMRD HDF5, `.mrd` and `-` a stream, `.nii` and `.nii.gz` NIfTI, and a name with no
    extension a folder of DICOM files. A chain's own DICOM files go to a folder named like the output.
    Readouts in an HDF5 file stay there; any other file that has some is replaced only with `overwrite`.
    """
    writers: dict[str, Any] = {".mrd": _stream, ".nii": _nifti, ".nii.gz": _nifti, "": _dicom}
    writers |= dict.fromkeys(HDF5_SUFFIXES, _hdf5)
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    suffix = ".mrd" if path == STANDARD_STREAM else "" if path.is_dir() else suffix
    if suffix not in writers or (not suffix and path.is_file()):
        raise StillheartError(
            f"cannot tell a format from {path}: end it in .h5, .mrd, .nii or .nii.gz, or name a folder"
        )
    if not path.parent.is_dir():
        raise StillheartError(f"there is no folder {path.parent} to write {path.name} in")
    if not overwrite and not (suffix in HDF5_SUFFIXES and h5py.is_hdf5(path)):
        refuse_to_replace_readouts(path, foreign_too=not suffix.startswith(".nii"))
    header: mrd.HeaderText | None = None
    opened: dict[bool, Callable[..., object]] = {}
    with contextlib.ExitStack() as stack:

        def save(output: Output) -> None:
            nonlocal header
            if isinstance(output, mrd.HeaderText):
                header = output
                return
            if (are_files := isinstance(output, mrd.DicomFile) and suffix != ".mrd") not in opened:
                folder = path.parent / path.name[: len(path.name) - len(suffix)]
                writer = _dicom_files(folder) if are_files else writers[suffix](path, group, header)
                opened[are_files] = stack.enter_context(writer)
            opened[are_files](output)

        try:
            yield save
        except StillheartError:
            stack.close()
            raise


def save_dicom_file(folder: Path, file: mrd.DicomFile) -> None:
    """The name came from elsewhere, so only its letters and digits reach the path."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in file.name.removesuffix(".dcm"))[:100]
    _unused(folder / f"{stem or 'image'}.dcm").write_bytes(file.content)


def _unused(path: Path) -> Path:
    target, copies = path, 0
    while target.exists():
        copies += 1
        target = path.with_stem(f"{path.stem}_{copies}")
    return target


@contextlib.contextmanager
def _dicom_files(folder: Path) -> Iterator[Callable[[mrd.DicomFile], None]]:
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder if folder.is_dir() else folder.parent) as scratch:
        draft = Path(scratch, "files")
        yield lambda file: save_dicom_file(draft, file)
        if not folder.is_dir():
            draft.rename(folder)
        for path in sorted(draft.glob("*")):
            path.rename(_unused(folder / path.name))


@contextlib.contextmanager
def _hdf5(path: Path, group: str, header: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], None]]:
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=path.parent) as scratch:
        with contextlib.closing(ismrmrd.Dataset(own := Path(scratch, "images.h5"), group)) as dataset:
            if header:
                dataset.write_xml_header(header.xml.encode())
            layouts: dict[str, object] = {}

            def write(image: mrd.Image) -> None:
                name, layout = f"image_{image.head['image_series_index']}", (image.pixels.shape, image.pixels.dtype)
                while layouts.setdefault(name, layout) != layout:  # one HDF5 array holds one shape and type
                    name += "_"
                dataset.append_image(name, ismrmrd.Image.from_bytes(encode_one(image)[2:]))

            yield write
        with _locked(path.parent), drafted(path) as draft:
            if h5py.is_hdf5(path):  # a copy is changed, since HDF5 does not survive a crash in mid-write
                shutil.copyfile(path, draft)
                _merge(own, draft, group)
            else:
                shutil.move(own, draft)


def _merge(source: Path, target: Path, group: str) -> None:
    """Earlier images of this group go; raw data, their header and other groups stay."""
    with h5py.File(source) as images, h5py.File(target, "a") as file:
        kept = file.require_group(group)
        for name in list(kept):
            if name.startswith("image_") or (name == "xml" and name in images[group] and "data" not in kept):
                del kept[name]
        for name in images[group].keys() - kept.keys():
            images.copy(images[group][name], kept, name)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two commands may add to one file."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # a file system without locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _stream(path: Path, _: str, header: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], object]]:
    with contextlib.ExitStack() as stack:
        is_file = path != STANDARD_STREAM
        stream = stack.enter_context(stack.enter_context(drafted(path)).open("wb")) if is_file else sys.stdout.buffer
        stream.write(encode_one(header) if header else b"")
        yield lambda output: (stream.write(encode_one(output)), stream.flush())
        stream.write(CLOSE_FRAME)
        stream.flush()


@contextlib.contextmanager
def _nifti(path: Path, _: str, __: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], None]]:
    from stillheart.export.nifti import write_nifti

    images: list[mrd.Image] = []
    yield images.append
    write_nifti(path, images)


@contextlib.contextmanager
def _dicom(path: Path, _: str, header: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], None]]:
    from stillheart.export.dicom import DicomConverter

    images: list[mrd.Image] = []
    yield images.append
    with _dicom_files(path) as save:
        for file in DicomConverter(Header(header.xml) if header else None).convert(images):
            save(file)
