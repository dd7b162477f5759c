"""Telling one scan from another, in whichever file or stream it comes."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator

from stillheart.errors import StillheartError
from stillheart.mrd.framing import Frame, frame_id
from stillheart.mrd.messages import Id
from stillheart.mrd.text import as_utf8_xml, decode_text

_ENOUGH_BYTES = 64 << 20  # every sample has its own noise, so two scans differ from their first readouts


def identified(frames: Iterable[Frame]) -> tuple[str, Iterator[Frame]]:
    """A digest of the header and the first readouts, or of images if there are none; and all the frames again."""
    rest, held, size_bytes = iter(frames), list[Frame](), 0
    digest, has_readouts = hashlib.sha256(), False
    try:
        for frame in rest:
            held.append(bytes(frame))
            has_readouts |= frame_id(frame) == Id.ACQUISITION
            if frame_id(frame) == Id.HEADER:
                digest.update(as_utf8_xml(decode_text(bytes(frame[6:]))).encode(errors="replace"))
            elif frame_id(frame) == (Id.ACQUISITION if has_readouts else Id.IMAGE):
                digest.update(frame)
                size_bytes += len(frame)
            if size_bytes >= _ENOUGH_BYTES or len(held) * 256 >= _ENOUGH_BYTES:
                break
    except StillheartError as error:
        if not held:
            raise
        rest = _failing(error)
    return digest.hexdigest(), itertools.chain(_emptying(held), rest)


def _emptying(held: list[Frame]) -> Iterator[Frame]:
    held.reverse()
    while held:
        yield held.pop()


def _failing(error: StillheartError) -> Iterator[Frame]:
    """What came before a damaged place is still used, so the error waits for its turn."""
    yield from ()
    raise error
