"""From a header and a stream of readouts to the description, and to readouts that agree with it."""

import collections
from collections.abc import Iterable, Iterator

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.correcting import corrected
from stillheart.acquisition.description import Acquisition, Note
from stillheart.acquisition.faults.mending import mended
from stillheart.acquisition.following import Follower
from stillheart.acquisition.inference import describe_header, infer
from stillheart.acquisition.readouts import is_for_the_image
from stillheart.findings.finding import Report
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Flag, Image, Readouts, flagged

_FIRST_READOUTS, _FIRST_BYTES = 1400, 256 << 20  # four seconds of a free-running scan


def described(
    header: Header, items: Iterator[object], choices: Choices, note: Note, report: Report
) -> tuple[Acquisition, Iterator[object]]:
    """Read ahead until the scan is known. Returns its description, and the whole stream, mended and corrected."""
    stated = describe_header(header, choices, note)
    items = mended(items, stated, choices, report)
    first = _read_ahead(items, stated)
    inferred = infer(stated, header, [item for item in first if isinstance(item, Readouts)], choices, note)
    follower = Follower(inferred, choices, note)

    def taken(some: Iterable[object]) -> list[object]:
        parts = (corrected(item, inferred, note) if isinstance(item, Readouts) else [item] for item in some)
        return follower.take([item for part in parts for item in part])

    def stream(held: collections.deque[object]) -> Iterator[object]:
        while held:
            yield held.popleft()
        for item in items:
            yield from taken([item])
        yield from follower.finish()

    return inferred.acquisition, stream(collections.deque(taken(first)))


def _read_ahead(items: Iterator[object], stated: Acquisition) -> list[object]:
    held, count, size_bytes = [], 0, 0
    for item in items:
        held.append(item)
        if isinstance(item, Readouts):
            count, size_bytes = count + len(item) * is_for_the_image(item), size_bytes + item.data.nbytes
        if count >= _FIRST_READOUTS or size_bytes >= _FIRST_BYTES or isinstance(item, Image):
            break
        if stated.is_2d_series and isinstance(item, Readouts) and _ends_an_image(item):
            break
    return held


def _ends_an_image(readouts: Readouts) -> bool:
    heads = readouts.heads
    has_moved_on = any(np.ptp(heads["idx"][name]) for name in ("slice", "repetition"))
    return is_for_the_image(readouts) and (has_moved_on or bool(flagged(heads, Flag.LAST_IN_SLICE).any()))
