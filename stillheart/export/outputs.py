"""Saving the images that a chain sends, in the format that the output's name asks for."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import ismrmrd

from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import CLOSE_FRAME, encode_one
from stillheart.mrd.files import STANDARD_STREAM
from stillheart.mrd.header import Header

Output = mrd.HeaderText | mrd.Image | mrd.DicomFile
Save = Callable[[Output], None]


@contextlib.contextmanager
def open_output(path: Path, group: str = "dataset") -> Iterator[Save]:
    """A function that saves a header, image or DICOM file. Nothing is touched before the first image.

    `.h5` is ISMRMRD HDF5, `.mrd` and `-` a stream, `.nii` and `.nii.gz` NIfTI, and a name with no
    extension a folder of DICOM files. A chain's own DICOM files go to a folder named like the output.
    """
    writers: dict[str, Any] = {".h5": _hdf5, ".hdf5": _hdf5, ".mrd": _stream, ".nii": _nifti, "": _dicom}
    suffix = ".mrd" if path == STANDARD_STREAM else "" if path.is_dir() else Path(path.name.removesuffix(".gz")).suffix
    if suffix not in writers:
        raise StillheartError(
            f"cannot tell a format from {path}: end it in .h5, .mrd, .nii or .nii.gz, or name a folder"
        )
    if not path.parent.is_dir():
        raise StillheartError(f"there is no folder {path.parent} to write {path.name} in")
    header: mrd.HeaderText | None = None
    write: Callable[..., object] | None = None
    with contextlib.ExitStack() as stack:

        def save(output: Output) -> None:
            nonlocal header, write
            if isinstance(output, mrd.HeaderText):
                header = output
            elif isinstance(output, mrd.DicomFile) and suffix != ".mrd":
                save_dicom_file(path.with_name(path.name.removesuffix(".gz").removesuffix(suffix)), output)
            else:
                write = write or stack.enter_context(writers[suffix](path, group, header))
                write(output)

        yield save


def save_dicom_file(folder: Path, file: mrd.DicomFile) -> None:
    """The name came from elsewhere, so only its letters and digits reach the path."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in file.name.removesuffix(".dcm"))[:100]
    target, copies = folder / f"{stem or 'image'}.dcm", 0
    while target.exists():
        copies += 1
        target = folder / f"{stem or 'image'}_{copies}.dcm"
    target.write_bytes(file.content)


@contextlib.contextmanager
def _hdf5(path: Path, group: str, header: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], None]]:
    if path.exists() and not h5py.is_hdf5(path):
        raise StillheartError(f"{path} exists and is not an HDF5 file; choose another output")
    with h5py.File(path, "a") as file:  # earlier images of this group go; raw data and other groups stay
        for name in [name for name in file.get(group, ()) if name.startswith("image_")]:
            del file[group][name]
        has_header = f"{group}/xml" in file and f"{group}/data" in file
    with contextlib.closing(ismrmrd.Dataset(path, group)) as dataset:
        if header and not has_header:
            dataset.write_xml_header(header.xml.encode())
        layouts: dict[str, object] = {}

        def write(image: mrd.Image) -> None:
            name, layout = f"image_{image.head['image_series_index']}", (image.pixels.shape, image.pixels.dtype)
            while layouts.setdefault(name, layout) != layout:  # one HDF5 array holds one shape and type
                name += "_"
            dataset.append_image(name, ismrmrd.Image.from_bytes(encode_one(image)[2:]))

        yield write


@contextlib.contextmanager
def _stream(path: Path, _: str, header: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], object]]:
    with contextlib.nullcontext(sys.stdout.buffer) if path == STANDARD_STREAM else path.open("wb") as stream:
        stream.write(encode_one(header) if header else b"")
        try:
            yield lambda output: (stream.write(encode_one(output)), stream.flush())
        finally:
            stream.write(CLOSE_FRAME)
            stream.flush()


@contextlib.contextmanager
def _nifti(path: Path, _: str, __: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], None]]:
    from stillheart.export.nifti import write_nifti

    images: list[mrd.Image] = []
    try:
        yield images.append
    finally:
        write_nifti(path, images)


@contextlib.contextmanager
def _dicom(path: Path, _: str, header: mrd.HeaderText | None) -> Iterator[Callable[[mrd.Image], None]]:
    from stillheart.export.dicom import DicomConverter

    converter, images = DicomConverter(Header(header.xml) if header else None), list[mrd.Image]()
    try:
        yield images.append
    finally:
        for file in converter.convert(images):
            save_dicom_file(path, file)
