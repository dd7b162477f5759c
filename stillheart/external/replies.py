"""What a site's gadget sends back, as plain messages: image arrays become images, and buffers readouts."""

import itertools
from collections.abc import Callable, Iterator

import ismrmrd
import numpy as np

from stillheart.external.wire import BUFFERS, IMAGE_ARRAY, SAMPLING, Cursor
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.encode import encode
from stillheart.mrd.framing import Frame, FrameReader, frame_id, frame_size
from stillheart.mrd.text import decode_text, parse_meta

_Buffer = tuple[np.ndarray, np.ndarray | None, np.ndarray]


def read_replies(read_into: Callable[[memoryview], int]) -> Iterator[mrd.Message]:
    def plain(frame: Frame) -> Iterator[Frame]:
        if frame_id(frame) == IMAGE_ARRAY:
            return encode(_images(*_image_array(Cursor(frame))))
        if frame_id(frame) == BUFFERS:
            return encode(_readouts(*buffer) for buffer in _buffers(Cursor(frame)) if buffer[0].size)
        return iter([frame])

    return decode(itertools.chain.from_iterable(map(plain, FrameReader(read_into, _size))))


def _size(view: memoryview) -> int:
    if len(view) < 2 or frame_id(view) not in (BUFFERS, IMAGE_ARRAY):
        return frame_size(view)
    cursor = Cursor(view)
    (_buffers if frame_id(view) == BUFFERS else _image_array)(cursor)
    return cursor.at


def _image_array(cursor: Cursor) -> tuple[np.ndarray, np.ndarray, list[Frame]]:
    data, heads = cursor.array(np.complex64), cursor.array(mrd.IMAGE_HEAD)
    texts = [cursor.take(cursor.number()) for _ in range(cursor.number())]
    for _ in range(cursor.number() if cursor.is_present() else 0):
        cursor.take(2)  # the gadgetron package writes each waveform with its message id
        head = np.frombuffer(cursor.take(mrd.WAVEFORM_HEAD.itemsize), mrd.WAVEFORM_HEAD)[0]
        cursor.take(4 * int(head["channels"]) * int(head["number_of_samples"]))
    if cursor.is_present():
        cursor.array(mrd.ACQUISITION_HEAD)
    return data, heads, texts


def _images(data: np.ndarray, heads: np.ndarray, texts: list[Frame]) -> Iterator[mrd.Image]:
    """Magnitudes, as Gadgetron's ExtractGadget would give."""
    volumes = data.reshape(-1, *(1, 1, 1, *data.shape)[-4:])
    for number, (pixels, head) in enumerate(zip(volumes, heads.ravel(), strict=True)):
        head, meta = np.array(head), parse_meta(decode_text(bytes(texts[number]))) if number < len(texts) else {}
        head["image_type"] = ismrmrd.IMTYPE_MAGNITUDE
        yield mrd.Image(head, np.abs(pixels), meta)


def _buffers(cursor: Cursor) -> list[_Buffer]:
    def one() -> _Buffer:
        data = cursor.array(np.complex64)
        k, _density = (cursor.array(np.float32) if cursor.is_present() else None for _ in range(2))
        heads = cursor.array(mrd.ACQUISITION_HEAD)
        cursor.take(SAMPLING.itemsize)
        return data, k, heads

    found = []
    for _ in range(cursor.number()):
        found.append(one())
        if cursor.is_present():  # of the reference, only the lines that the data lack
            data, k, heads = one()
            heads = heads.copy()
            heads["number_of_samples"][~mrd.flagged(heads, mrd.Flag.CALIBRATION_ONLY)] = 0
            found.append((data, k, heads))
    return found


def _readouts(data: np.ndarray, k: np.ndarray | None, heads: np.ndarray) -> mrd.Readouts:
    """The lines that have a header."""
    if data.ndim != 7 or heads.shape != data.shape[:3] + data.shape[4:6]:
        raise ValueError("a buffer needs seven axes, and a header for each of its lines")
    filled = heads["number_of_samples"] > 0
    lines = np.moveaxis(data, 3, 5)[filled]
    trajectory = np.zeros((len(lines), data.shape[6], 0), np.float32) if k is None else k[filled]
    return mrd.Readouts(heads[filled], lines, trajectory, np.ones(len(lines), bool))
