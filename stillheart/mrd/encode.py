"""From messages to frames."""

import struct
from collections.abc import Iterable, Iterator

import numpy as np

from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.framing import CONFIG_NAME_BYTES
from stillheart.mrd.messages import Id
from stillheart.mrd.text import meta_xml

CLOSE_FRAME = struct.pack("<H", Id.CLOSE)
_PIXEL_CODES = {dtype: code for code, dtype in mrd.PIXEL_TYPES.items()}


def encode(messages: Iterable[mrd.Message]) -> Iterator[bytes]:
    """One frame a message, and one a readout."""
    for message in messages:
        if isinstance(message, mrd.Readouts):
            yield from _acquisitions(message)
        else:
            yield encode_one(message)


def encode_one(message: mrd.Message) -> bytes:
    """The bytes of a message; for `Readouts`, of all its acquisitions."""
    match message:
        case mrd.Readouts():
            return b"".join(_acquisitions(message))
        case mrd.ConfigName(name):
            if len(name.encode()) >= CONFIG_NAME_BYTES:
                raise StillheartError(f"a config name must be shorter than {CONFIG_NAME_BYTES} bytes")
            return frame_of(Id.CONFIG_NAME, name.encode().ljust(CONFIG_NAME_BYTES, b"\0"))
        case mrd.ConfigText(text):
            return frame_of(Id.CONFIG_TEXT, _block("<I", text.encode()))
        case mrd.HeaderText(xml):
            return frame_of(Id.HEADER, _block("<I", xml.encode()))
        case mrd.Text(text):
            return frame_of(Id.TEXT, _block("<I", text.encode()))
        case mrd.Query(correlation_id, text):
            return frame_of(Id.QUERY, struct.pack("<QQ", 0, correlation_id), _block("<Q", text.encode()))
        case mrd.Response(correlation_id, text):
            return frame_of(Id.RESPONSE, struct.pack("<Q", correlation_id), _block("<Q", text.encode()))
        case mrd.DependencyAnswer(meta):
            return frame_of(Id.DEPENDENCY, _block("<Q", meta_xml(meta)))
        case mrd.DicomFile(content, name):
            return frame_of(Id.DICOM, _block("<I", content), _block("<Q", name.encode()), _block("<Q", b""))
        case mrd.Waveform(head, data):
            return frame_of(Id.WAVEFORM, head.tobytes(), data.astype(np.uint32).tobytes())
        case mrd.Image(head, pixels, meta):
            head, attributes = head.copy(), meta_xml(meta)
            head["data_type"], head["attribute_string_len"] = _PIXEL_CODES[pixels.dtype], len(attributes)
            head["channels"], head["matrix_size"] = pixels.shape[0], pixels.shape[:0:-1]
            return frame_of(Id.IMAGE, head.tobytes(), _block("<Q", attributes), np.ascontiguousarray(pixels).data)
        case mrd.Array(body):
            return frame_of(Id.ARRAY, body)
        case mrd.Close():
            return CLOSE_FRAME


def frame_of(kind: Id, *parts: bytes | memoryview) -> bytes:
    return b"".join((struct.pack("<H", kind), *parts))


def _block(length_format: str, content: bytes) -> bytes:
    return struct.pack(length_format, len(content)) + content


def _acquisitions(readouts: mrd.Readouts) -> Iterator[bytes]:
    heads = readouts.sized_heads()
    arrays = (heads, np.asarray(readouts.trajectory, np.float32), np.asarray(readouts.data, np.complex64))
    for parts in zip(*arrays, strict=True):
        yield frame_of(Id.ACQUISITION, *(part.tobytes() for part in parts))
