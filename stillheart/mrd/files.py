"""Raw files as frames: HDF5 or stream, told apart by content, or Siemens' own."""

import heapq
import math
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from ismrmrd import hdf5

from stillheart.destination import Destination
from stillheart.errors import StillheartError
from stillheart.mrd import limits
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.encode import CLOSE_FRAME, encode, encode_one, frame_of
from stillheart.mrd.framing import MRD_2_MAGIC, MRD_2_REFUSAL, Frame, FrameReader
from stillheart.mrd.siemens.twix import twix_frames
from stillheart.mrd.text import as_utf8_xml, decode_text, parse_meta
from stillheart.storage import CacheTrimmer

STANDARD_STREAM = Path("-")
HDF5_SUFFIXES = (".h5", ".hdf5")
_ROWS_AT_ONCE = 256


def read_frames(path: Path, group: str | None = None) -> Iterator[Frame]:
    """The frames of a file, or of standard input for `-`. `group` may be left out if an HDF5 file has one scan."""
    if path == STANDARD_STREAM:
        return iter(FrameReader(lambda buffer: os.readv(sys.stdin.fileno(), [buffer])))
    if not path.is_file():
        raise StillheartError(f"there is no file {path}")
    if h5py.is_hdf5(path):
        return _hdf5_frames(path, group)
    with path.open("rb") as file:
        start = file.read(len(MRD_2_MAGIC) + 2)
    if MRD_2_MAGIC in start:  # its JSON form starts with {"yardl"
        raise StillheartError(f"{path} is {MRD_2_REFUSAL}")
    is_stream = len(start) >= 2 and int.from_bytes(start[:2], "little") in set(mrd.Id)
    if not is_stream and path.suffix.lower() == ".dat":
        return twix_frames(path)
    if not is_stream:
        raise StillheartError(f"{path} is neither an ISMRMRD HDF5 file, an MRD stream nor a Siemens .dat file")
    return _stream_frames(path)


def read_images(path: Path, group: str | None = None) -> list[mrd.Image]:
    """Every image in an HDF5 or stream file."""
    return list(stored_images(path, group))


def stored_images(path: Path, group: str | None = None) -> Iterator[mrd.Image]:
    """`read_images`, one at a time."""
    return (message for message in decode(read_frames(path, group)) if isinstance(message, mrd.Image))


def write_scan(path: Path, messages: Iterable[mrd.Message], overwrite: bool = False) -> None:
    """Write a header, readouts and waveforms: as HDF5 if the name ends in .h5 or .hdf5, else as a stream.

    A file with other content is replaced only with `overwrite`.
    """
    with Destination(path, None, overwrite) as destination:
        draft_scan(destination, path, messages)


def draft_scan(destination: Destination, path: Path, messages: Iterable[mrd.Message]) -> None:
    """`write_scan` for one of several files of an output."""
    if path == STANDARD_STREAM:
        sys.stdout.buffer.writelines(encode(messages))
    elif not path.parent.is_dir():
        raise StillheartError(f"there is no folder {path.parent} to write {path.name} in")
    elif path.suffix.lower() in HDF5_SUFFIXES:
        _write_hdf5(destination.draft(path), messages)
    else:
        with destination.draft(path).open("wb") as stream:
            stream.writelines(encode(messages))


def _write_hdf5(path: Path, messages: Iterable[mrd.Message]) -> None:
    with h5py.File(path, "w") as file:
        group = file.create_group("dataset")
        for message in messages:
            if isinstance(message, mrd.HeaderText):
                group.create_dataset("xml", data=[message.xml.encode()], dtype=h5py.special_dtype(vlen=bytes))
            elif isinstance(message, mrd.Readouts):
                columns = (message.heads, message.trajectory, np.ascontiguousarray(message.data).view(np.float32))
                _append(group, "data", hdf5.acquisition_dtype, columns)
            elif isinstance(message, mrd.Waveform):
                _append(group, "waveforms", hdf5.waveform_dtype, (message.head[None], message.data[None]))


def _append(group: Any, name: str, row_type: Any, columns: tuple[np.ndarray, ...]) -> None:
    rows = np.empty(len(columns[0]), row_type)
    rows["head"] = columns[0]
    for field, column in zip(row_type.names[1:], columns[1:], strict=True):
        for index, values in enumerate(column):
            rows[field][index] = values.ravel()
    table = group[name] if name in group else group.create_dataset(name, (0,), row_type, maxshape=(None,))
    table.resize(len(table) + len(rows), 0)
    table[-len(rows) :] = rows


def _stream_frames(path: Path) -> Iterator[Frame]:
    with path.open("rb", buffering=0) as file:
        trimmer, position = CacheTrimmer(file.fileno()), 0
        for frame in FrameReader(file.readinto):
            yield frame
            trimmer.passed(position := position + len(frame))


def _hdf5_frames(path: Path, group_name: str | None) -> Iterator[Frame]:
    try:
        with h5py.File(path, "r") as file:
            group = _scan_group(file, group_name)
            _check_claims(group)
            if "xml" in group:
                yield encode_one(mrd.HeaderText(as_utf8_xml(_text(np.ravel(group["xml"][()])))))
            acquisitions = _rows(group.get("data"), mrd.Id.ACQUISITION, mrd.ACQUISITION_HEAD, "acquisition_time_stamp")
            waveforms = _rows(group.get("waveforms"), mrd.Id.WAVEFORM, mrd.WAVEFORM_HEAD, "time_stamp")
            yield from (frame for _, frame in heapq.merge(acquisitions, waveforms, key=lambda row: row[0]))
            yield from encode(image for series in group.values() for image in _images(series))
            yield CLOSE_FRAME
    except (OSError, ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise StillheartError(f"{path} cannot be read as an ISMRMRD file: {error}") from None


def _check_claims(group: Any) -> None:
    """HDF5 lets a small file claim arrays of any size, and gives zeros for what was never written."""
    file_bytes, place = group.file.id.get_filesize(), f"{group.file.filename}: "
    tables = [group[name] for name in ("data", "waveforms") if name in group]
    for table in tables:
        limits.at_most(f"{place}the number of rows in {table.name}", len(table), limits.TABLE_ROWS)
    if "xml" in group:
        limits.at_most(f"{place}the header's size in bytes", group["xml"].nbytes, limits.HEADER_BYTES)
    for series in filter(_is_series, group.values()):
        pixels = series["data"]
        image_bytes = math.prod(pixels.shape[1:]) * pixels.dtype.itemsize
        limits.at_most(f"{place}the size in bytes of an image in {series.name}", image_bytes, limits.IMAGE_BYTES)
        if pixels.ndim != 5 or not image_bytes or pixels.shape[0] != len(series["header"]):
            raise ValueError(f"{series.name} has the shape {pixels.shape}, not images of channels, z, y and x")
        tables += [pixels, series["header"]]
    for table in tables:
        limits.as_claimed(
            f"{place}{table.name}", math.prod(table.shape) * table.dtype.itemsize, file_bytes, bool(table.compression)
        )


def _text(stored: np.ndarray) -> str:
    """Of a string, or of an array of bytes, as some Python writers store the header."""
    if stored.dtype.kind in "iu" or stored.dtype == "S1":
        return decode_text((stored if stored.dtype == "S1" else stored.astype(np.uint8)).tobytes())
    if not len(stored):
        raise ValueError("its header is empty")
    if isinstance(stored[0], np.ndarray):
        return _text(stored[0])
    return stored[0] if isinstance(stored[0], str) else decode_text(bytes(stored[0]))


def _scan_group(file: Any, name: str | None) -> Any:
    if "ismrmrd_header" in file or isinstance(file.get("kspace"), h5py.Dataset):
        raise StillheartError(f"{file.filename} is a fastMRI file: it holds an array of k-space, not ISMRMRD readouts")
    if "steps_done" in file:
        raise StillheartError(f"{file.filename} holds a stopped chain, which only `recon` can go on with")
    found: list[str] = []

    def look(place: str, node: Any) -> None:
        if isinstance(node, h5py.Group) and ("xml" in node or any(map(_is_series, node.values()))):
            found.append(place)

    look("", file)
    file.visititems(look)
    wanted = name.strip("/") if name else found[0] if len(found) == 1 else "dataset"
    if wanted not in found:
        others = f"choose one of {', '.join(found)} with -g" if found else "no group has an MRD header or images"
        raise StillheartError(f"{file.filename} has no scan in group {wanted!r}: {others}")
    return file[wanted or "/"]


def _rows(table: Any, kind: mrd.Id, head_type: np.dtype[np.void], time_field: str) -> Iterator[tuple[int, bytes]]:
    for start in range(0, 0 if table is None else len(table), _ROWS_AT_ONCE):
        rows = table[start : start + _ROWS_AT_ONCE]
        heads = np.zeros(len(rows), head_type)
        heads[:] = rows["head"]
        if kind == mrd.Id.ACQUISITION:
            columns = [rows["traj"], rows["data"]]
            per_sample = [heads["trajectory_dimensions"], 2 * heads["active_channels"]]
            floats = heads["number_of_samples"].astype(int) * per_sample
        else:
            columns, floats = [rows["data"]], heads["number_of_samples"].astype(int) * [heads["channels"]]
        for index in np.flatnonzero(heads["number_of_samples"]):
            head = heads[index]
            parts = [column[index][:count].tobytes() for column, count in zip(columns, floats[:, index], strict=True)]
            if sum(map(len, parts)) != 4 * floats[:, index].sum():
                raise ValueError(f"row {start + index} holds fewer samples than its header announces")
            yield int(head[time_field]), frame_of(kind, head.tobytes(), *parts)


def _is_series(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "header" in node and "data" in node


def _images(series: Any) -> Iterator[mrd.Image]:
    for index in range(len(series["header"]) if _is_series(series) else 0):
        pixels = series["data"][index]
        if pixels.dtype.names:
            pixels = pixels["real"] + 1j * pixels["imag"]
        head = np.array(series["header"][index]).astype(mrd.IMAGE_HEAD)
        yield mrd.Image(head, pixels, parse_meta(decode_text(series["attributes"][index])))
