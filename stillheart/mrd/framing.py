"""Cutting a byte stream into whole messages, called frames, without decoding them."""

import math
import struct
from collections.abc import Callable, Iterator

from stillheart.errors import StillheartError
from stillheart.mrd import limits
from stillheart.mrd.messages import ACQUISITION_HEAD, IMAGE_HEAD, PIXEL_TYPES, WAVEFORM_HEAD, Flag, Id

Frame = bytes | memoryview
CONFIG_NAME_BYTES = 1024
MRD_2_MAGIC = b"yardl"
MRD_2_REFUSAL = "in the MRD 2 format, which Stillheart does not read; convert it to ISMRMRD (MRD 1)"
ACQUISITION_BODY = 2 + ACQUISITION_HEAD.itemsize
# flags, number_of_samples, active_channels, trajectory_dimensions
acquisition_layout = struct.Struct("<4xQ24xH2xH136xH").unpack_from
_TEXT_LIMITS = {Id.CONFIG_TEXT: limits.CONFIG_BYTES, Id.HEADER: limits.HEADER_BYTES, Id.TEXT: limits.TEXT_BYTES}


class StreamCut(StillheartError):
    """The bytes ended inside a message."""


def frame_id(frame: Frame) -> int:
    return frame[0] | frame[1] << 8


def carries_data(frame: Frame) -> bool:
    """Whether it shows that a scan goes on. Text does not, nor an ECG, which goes on between scans."""
    return frame_id(frame) == Id.IMAGE or (frame_id(frame) == Id.ACQUISITION and len(frame) > ACQUISITION_BODY)


class FrameReader:
    """Iterates over the frames that `read_into` delivers, up to CLOSE or the end. Each is valid until the next."""

    def __init__(
        self, read_into: Callable[[memoryview], int | None], size_of: Callable[[memoryview], int] | None = None
    ) -> None:
        self._read_into, self._size_of = read_into, size_of or frame_size
        self._buffer = memoryview(bytearray(2 * limits.MEBIBYTE))
        self._start = self._stop = 0

    def __iter__(self) -> Iterator[memoryview]:
        while True:
            try:
                size = self._size_of(self._buffer[self._start : self._stop])
            except struct.error:  # the fields that give the size have not all come
                size = self._stop - self._start + 1
            if size <= self._stop - self._start:
                frame = self._buffer[self._start : self._start + size]
                self._start += size
                yield frame
                if frame_id(frame) == Id.CLOSE:
                    return
            elif not self._read_more(size):
                if self._stop > self._start:
                    raise StreamCut("the data end in the middle of a message")
                return

    def unparsed(self) -> bytes:
        """What has been read beyond the last frame."""
        return bytes(self._buffer[self._start : self._stop])

    def _read_more(self, size: int) -> bool:
        if self._start and self._start + size + limits.MEBIBYTE > len(self._buffer):
            held = self._stop - self._start
            self._buffer[:held] = self._buffer[self._start : self._stop]
            self._start, self._stop = 0, held
        if self._stop == len(self._buffer):  # grows with what has come, not with what a header claims
            larger = memoryview(bytearray(2 * len(self._buffer)))
            larger[: self._stop] = self._buffer
            self._buffer = larger
        count = self._read_into(self._buffer[self._stop :]) or 0
        self._stop += count
        return count > 0


def frame_size(view: memoryview) -> int:
    """Of the message that `view` starts with. Raises `struct.error` if too little has come to tell."""
    (kind,) = struct.unpack_from("<H", view)
    if kind == Id.ACQUISITION:
        return _acquisition_size(view)
    if kind == Id.CLOSE:
        return 2
    if kind == Id.CONFIG_NAME:
        return 2 + CONFIG_NAME_BYTES
    if kind in _TEXT_LIMITS:
        return _after_block(view, 2, "<I", _TEXT_LIMITS[kind])
    if kind in (Id.QUERY, Id.RESPONSE, Id.DEPENDENCY):
        return _after_block(view, {Id.QUERY: 18, Id.RESPONSE: 10, Id.DEPENDENCY: 2}[kind], "<Q", limits.TEXT_BYTES)
    if kind == Id.DICOM:
        name_at = _after_block(view, 2, "<I", limits.IMAGE_BYTES)
        return _after_block(view, _after_block(view, name_at, "<Q", limits.TEXT_BYTES), "<Q", limits.TEXT_BYTES)
    if kind == Id.WAVEFORM:
        samples, channels = struct.unpack_from("<HH", view, 30)
        size = limits.at_most("a waveform's size in bytes", 4 * samples * channels, limits.READOUT_BYTES)
        return 2 + WAVEFORM_HEAD.itemsize + size
    if kind == Id.IMAGE:
        pixel_type, *extent = struct.unpack_from("<4xH12x3H12xH", view)
        if pixel_type not in PIXEL_TYPES:
            raise StillheartError(f"an image has the unknown data type {pixel_type}")
        size = math.prod(extent) * PIXEL_TYPES[pixel_type].itemsize
        limits.at_most("an image's size in bytes", size, limits.IMAGE_BYTES)
        return _after_block(view, 2 + IMAGE_HEAD.itemsize, "<Q", limits.TEXT_BYTES) + size
    if kind == Id.ARRAY:
        value_type, dimensions = struct.unpack_from("<2xH2xH", view)
        if value_type not in PIXEL_TYPES:
            raise StillheartError(f"an array has the unknown data type {value_type}")
        limits.at_most("an array's count of dimensions", dimensions, limits.NESTING)
        shape = struct.unpack_from(f"<{dimensions}Q", view, 8)
        size = math.prod(shape) * PIXEL_TYPES[value_type].itemsize
        return 8 + 8 * dimensions + limits.at_most("an array's size in bytes", size, limits.IMAGE_BYTES)
    if kind == int.from_bytes(MRD_2_MAGIC[:2], "little"):
        raise StillheartError(f"the stream is {MRD_2_REFUSAL}")
    raise StillheartError(f"message id {kind} is not one of the MRD protocol that Stillheart reads")


def _acquisition_size(view: memoryview) -> int:
    flags, samples, coils, dimensions = acquisition_layout(view)
    limits.at_most("a readout's coil count", coils, limits.COILS)
    limits.at_most("a readout's size in bytes", samples * (8 * coils + 4 * dimensions), limits.READOUT_BYTES)
    data_at = ACQUISITION_BODY + 4 * samples * dimensions
    if flags & (Flag.COMPRESSED | Flag.ZFP_COMPRESSED) and samples * coils:
        return _after_block(view, data_at, "<I", limits.READOUT_BYTES)
    return data_at + 8 * samples * coils


def _after_block(view: memoryview, offset: int, length_format: str, limit: int) -> int:
    """Where a block that is prefixed by its length ends."""
    (length,) = struct.unpack_from(length_format, view, offset)
    if length > limit:
        limits.at_most(f"the {Id(frame_id(view)).name.lower().replace('_', ' ')} message's length", length, limit)
    return offset + struct.calcsize(length_format) + length
