"""From frames to messages. Acquisitions are gathered into batches."""

import itertools
import struct
from collections.abc import Iterable, Iterator

import numpy as np

from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.compression import decompress
from stillheart.mrd.framing import ACQUISITION_BODY, Frame, acquisition_layout, frame_id
from stillheart.mrd.messages import Flag, Id
from stillheart.mrd.text import decode_text, parse_meta

_KIND_FLAGS = Flag.NOISE | Flag.NAVIGATOR | Flag.CALIBRATION_ONLY | mrd.NOT_FOR_IMAGING
_LAYOUT_FIELDS = slice(170, 184)  # discards, centre sample, encoding space, trajectory dimensions, dwell time
_BATCH_READOUTS, _BATCH_BYTES = 256, 8 << 20
_LEAST_SLICE_READOUTS = 7  # some converters flag every readout as a slice's last


def decode(frames: Iterable[Frame]) -> Iterator[mrd.Message]:
    """The messages in `frames`. Batches end by count, kind and flag, never by timing, so a replay has the same."""
    batch: _Batch | None = None
    since_a_slice = 0
    for frame in frames:
        kind = frame_id(frame)
        if kind == Id.ACQUISITION:
            flags, samples, coils, dimensions = acquisition_layout(frame)
            key = (flags & _KIND_FLAGS, samples, coils, bytes(frame[_LAYOUT_FIELDS]))
            if batch and batch.key != key:
                yield batch.readouts()
                batch = None
            if samples * coils:
                batch = batch or _Batch(key, samples, coils, dimensions)
                ends_a_slice = flags & Flag.LAST_IN_SLICE and since_a_slice >= _LEAST_SLICE_READOUTS
                since_a_slice = 0 if flags & Flag.LAST_IN_SLICE else since_a_slice + 1
                if batch.add(frame, flags) or ends_a_slice:
                    yield batch.readouts()
                    batch = None
            continue
        if batch and kind != Id.WAVEFORM:  # waveforms carry their own time, and would chop batches to pieces
            yield batch.readouts()
            batch = None
        yield decode_one(frame)
    if batch:
        yield batch.readouts()


def batches_by_kind(readouts: mrd.Readouts) -> Iterator[mrd.Readouts]:
    """Cut a batch whose headers have been rewritten wherever `decode` would have."""
    kinds = np.c_[readouts.heads["flags"] & np.uint64(_KIND_FLAGS), readouts.heads["center_sample"]]
    ends = [0, *(np.flatnonzero(np.diff(kinds, axis=0).any(1)) + 1), len(readouts)]
    yield from (readouts[start:stop] for start, stop in itertools.pairwise(ends))


class _Batch:
    def __init__(self, key: object, samples: int, coils: int, dimensions: int) -> None:
        self.key, self._count = key, 0
        room = max(min(_BATCH_READOUTS, _BATCH_BYTES // (samples * (8 * coils + 4 * dimensions))), 1)
        self._heads = np.empty((room, mrd.ACQUISITION_HEAD.itemsize), np.uint8)
        self._trajectory = np.empty((room, samples, dimensions), np.float32)
        self._data = np.empty((room, coils, samples), np.complex64)
        # Views of the bytes copy a readout in a fraction of the time that NumPy takes to index one.
        self._head_bytes, self._trajectory_bytes, self._data_bytes = (
            array.reshape(-1).view(np.uint8).data for array in (self._heads, self._trajectory, self._data)
        )
        self._sizes = (self._heads[0].nbytes, self._trajectory[0].nbytes, self._data[0].nbytes)

    def add(self, frame: Frame, flags: int) -> bool:
        """Copy one acquisition in. True when the batch is full."""
        if flags & Flag.ZFP_COMPRESSED:
            raise StillheartError("ZFP-compressed readouts (client flag -Z) are not supported; use -P or -T alone")
        (head, trajectory, data), n = self._sizes, self._count
        data_at = ACQUISITION_BODY + trajectory
        self._head_bytes[n * head : (n + 1) * head] = frame[2:ACQUISITION_BODY]
        self._trajectory_bytes[n * trajectory : (n + 1) * trajectory] = frame[ACQUISITION_BODY:data_at]
        if flags & Flag.COMPRESSED:
            self._data[n].reshape(-1).view(np.float32)[:] = decompress(frame[data_at + 4 :], data // 4)
        else:
            self._data_bytes[n * data : (n + 1) * data] = frame[data_at:]
        self._count += 1
        return self._count == len(self._heads)

    def readouts(self) -> mrd.Readouts:
        heads = self._heads[: self._count].view(mrd.ACQUISITION_HEAD)[:, 0]
        heads["flags"] &= ~np.uint64(Flag.COMPRESSED)
        return mrd.Readouts(
            heads, self._data[: self._count], self._trajectory[: self._count], np.ones(len(heads), bool)
        )


def decode_one(frame: Frame) -> mrd.Message:
    """Any message but an acquisition."""

    def text(start: int, stop: int | None = None) -> str:
        return decode_text(bytes(frame[start:stop]))

    def number(code: str, offset: int) -> int:
        return int(struct.unpack_from(code, frame, offset)[0])

    match frame_id(frame):
        case Id.CONFIG_NAME:
            return mrd.ConfigName(decode_text(bytes(frame[2:]).partition(b"\0")[0]))
        case Id.CONFIG_TEXT:
            return mrd.ConfigText(text(6))
        case Id.HEADER:
            return mrd.HeaderText(text(6))
        case Id.TEXT:
            return mrd.Text(text(6))
        case Id.QUERY:
            return mrd.Query(number("<Q", 10), text(26))
        case Id.RESPONSE:
            return mrd.Response(number("<Q", 2), text(18))
        case Id.DEPENDENCY:
            return mrd.DependencyAnswer(parse_meta(text(10)))
        case Id.DICOM:
            end = 6 + number("<I", 2)
            return mrd.DicomFile(bytes(frame[6:end]), text(end + 8, end + 8 + number("<Q", end)))
        case Id.WAVEFORM:
            head = np.frombuffer(frame, mrd.WAVEFORM_HEAD, 1, 2).copy().reshape(())
            data = np.frombuffer(frame, np.uint32, offset=2 + head.nbytes)
            return mrd.Waveform(head, data.reshape(head["channels"], head["number_of_samples"]).copy())
        case Id.IMAGE:
            head = np.frombuffer(frame, mrd.IMAGE_HEAD, 1, 2).copy().reshape(())
            meta_at = 10 + head.nbytes
            pixels_at = meta_at + number("<Q", meta_at - 8)
            pixels = np.frombuffer(frame, mrd.PIXEL_TYPES[int(head["data_type"])], offset=pixels_at)
            shape = (head["channels"], *head["matrix_size"][::-1])
            return mrd.Image(head, pixels.reshape(shape).copy(), parse_meta(text(meta_at, pixels_at)))
        case Id.ARRAY:
            return mrd.Array(bytes(frame[2:]))
        case Id.CLOSE:
            return mrd.Close()
    raise ValueError("acquisitions are decoded in batches, by `decode`")
