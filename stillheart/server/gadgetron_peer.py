"""Answering a Gadgetron that has connected to us as its external gadget. To it, a text message is a fault."""

import struct

from stillheart.engine.config.gadgetron_xml import named_chain
from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode_one
from stillheart.mrd.framing import Frame, frame_id
from stillheart.mrd.text import parse_xml

_ERROR_ID = 8


def is_from_gadgetron(first: Frame) -> bool:
    try:
        config = decode_one(first) if frame_id(first) == mrd.Id.CONFIG_TEXT else None
        return isinstance(config, mrd.ConfigText) and named_chain(parse_xml(config.text, "the config")) is not None
    except StillheartError:
        return False


def for_gadgetron(frame: Frame) -> Frame:
    """An error in Gadgetron's own form, and nothing for other text, which stays in the scan's report."""
    if frame_id(frame) != mrd.Id.TEXT:
        return frame
    text = bytes(frame[6:]).rstrip(b"\0")
    return struct.pack("<HQ", _ERROR_ID, len(text)) + text if text.startswith(b"ERROR") else b""
