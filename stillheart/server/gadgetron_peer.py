"""Answering a Gadgetron that has connected to us as its external gadget. To it, a text message is a fault."""

import struct

from stillheart.engine.opening import is_from_gadgetron
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode_one
from stillheart.mrd.framing import Frame, frame_id

_ERROR_ID = 8


def opens_as_gadgetron(first: Frame) -> bool:
    return frame_id(first) == mrd.Id.CONFIG_TEXT and is_from_gadgetron(decode_one(first))


def for_gadgetron(frame: Frame) -> Frame:
    """An error in Gadgetron's own form, and nothing for DICOM files or other text, which stay with the scan."""
    if frame_id(frame) != mrd.Id.TEXT:
        return b"" if frame_id(frame) == mrd.Id.DICOM else frame
    text = bytes(frame[6:]).rstrip(b"\0")
    return struct.pack("<HQ", _ERROR_ID, len(text)) + text if text.startswith(b"ERROR") else b""
