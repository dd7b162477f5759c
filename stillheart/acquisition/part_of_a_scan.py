"""Some seconds of a scan, as a file that held no more would give them."""

from collections.abc import Iterator

import numpy as np

from stillheart.acquisition.ticks import tick_of
from stillheart.errors import StillheartError
from stillheart.mrd.clock import seconds_since
from stillheart.mrd.decode import decode
from stillheart.mrd.encode import encode
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Message, Readouts, Waveform

Seconds = tuple[float, float]


def within(seconds: Seconds, header: Header, messages: Iterator[Message]) -> Iterator[Message]:
    """Keep the noise, and what came from the start up to the stop. Time counts from the first other readout."""
    if not 0 <= seconds[0] < seconds[1]:
        raise StillheartError(
            f"the seconds must be START:STOP with 0 <= START < STOP, and not {seconds[0]:g}:{seconds[1]:g}"
        )
    return decode(encode(_kept(*seconds, header, messages)))  # so that the batches are cut as that file's would be


def _kept(start_s: float, stop_s: float, header: Header, messages: Iterator[Message]) -> Iterator[Message]:
    clock, count, latest_s, has_any = None, 0, 0.0, False
    for message in messages:
        if isinstance(message, Readouts) and not message.is_noise:
            stamps = message.heads["acquisition_time_stamp"]
            clock = clock or (int(stamps[0]), tick_of(message.heads, header, lambda _: None))
            if not (times_s := seconds_since(stamps, *clock)).any() and not stamps.any():
                times_s = (count + np.arange(len(stamps))) * header.number("sequenceParameters/TR") / 1000
            count, latest_s, chosen = count + len(stamps), times_s[-1], (times_s >= start_s) & (times_s < stop_s)
            has_any |= bool(chosen.any())
            yield from [message[chosen]] if chosen.any() else []
        elif isinstance(message, Waveform):
            time_s = max(float(seconds_since(message.head["time_stamp"], *clock)), 0) if clock else 0
            yield from [message] if start_s <= time_s < stop_s else []
        else:
            yield message
    if not latest_s:
        raise StillheartError("the scan has neither time stamps nor a TR, so its seconds are unknown")
    if not has_any:
        raise StillheartError(f"the scan has no readout from {start_s:g} to {stop_s:g} s; it lasts {latest_s:.1f} s")
