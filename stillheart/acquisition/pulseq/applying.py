"""Rewriting a scan's header and readouts, so that they say what its sequence played."""

import itertools
from collections.abc import Iterator

import numpy as np

from stillheart.acquisition.pulseq.protocol import Protocol
from stillheart.errors import StillheartError
from stillheart.mrd.clock import DAY_S, SIEMENS_TICK_MS
from stillheart.mrd.decode import batches_by_kind
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import Header
from stillheart.mrd.header_writing import with_protocol
from stillheart.mrd.messages import Flag, Message, Readouts

_FAINT = 0.1  # of the peak of the readouts that follow


def applied(
    protocol: Protocol, name: str, header: Header, messages: Iterator[Message], may_stop_early: bool
) -> tuple[Header, Iterator[Message]]:
    """Return the scan as a converter that knew the sequence would write it. One that does not fit is refused."""
    xml = with_protocol(header.xml, protocol.space, protocol.repetition_time_ms, protocol.echo_times_ms)
    return Header(xml), _rewritten(protocol, name, with_noise_flagged(protocol, messages), may_stop_early)


def with_noise_flagged(protocol: Protocol, messages: Iterator[Message]) -> Iterator[Message]:
    """An interpreter or a simulator may not know the label NOISE, and a converter may leave such readouts out."""
    leading, held, peaks = int(protocol.adcs.is_noise.argmin()), list[Message](), list[float]()
    for message in messages if leading else ():
        held.append(message)
        if isinstance(message, Readouts):
            peaks += np.abs(message.data).max((1, 2)).tolist()
            if message.is_noise or len(peaks) >= 2 * leading:
                break
    is_unflagged = len(peaks) > leading and not any(isinstance(m, Readouts) and m.is_noise for m in held)
    due = leading if is_unflagged and np.median(peaks[:leading]) < _FAINT * np.median(peaks[leading:]) else 0
    for message in itertools.chain(held, messages):
        if isinstance(message, Readouts) and due > 0:
            message.heads["flags"][:due] |= np.uint64(Flag.NOISE)
            due -= len(message)
            yield from batches_by_kind(message)
        else:
            yield message


def _rewritten(protocol: Protocol, name: str, messages: Iterator[Message], may_stop_early: bool) -> Iterator[Message]:
    count, planned, noise = 0, len(protocol.rows), protocol.adcs.table[protocol.adcs.is_noise]
    first_tick: int | None = None
    for message in messages:
        if not isinstance(message, Readouts):
            yield message
        elif message.is_noise:
            if len(noise) and message.samples == noise["samples"][0]:
                message.heads["sample_time_us"] = 1e6 * noise["dwell_s"][0]
            yield message
        elif (count := count + len(message)) <= planned:
            own = slice(count - len(message), count)
            if (wrong := protocol.rows["samples"][own] != message.samples).any():
                place = own.start + int(wrong.argmax())
                counts = f"{message.samples} samples, and in {name} it has {protocol.rows['samples'][place]}"
                raise StillheartError(f"the sequence does not fit: readout {place + 1} of the scan has {counts}")
            first_tick = int(message.heads["acquisition_time_stamp"][0]) if first_tick is None else first_tick
            yield from batches_by_kind(_as_played(message, protocol, own, first_tick))
    if count > planned or (count < planned and not may_stop_early):
        remedy = ". If the scan was stopped early, set trajectory.stopped_early=true" * (count < planned)
        raise StillheartError(f"the sequence does not fit: {name} has {planned} readouts, and the scan {count}{remedy}")


def _as_played(batch: Readouts, protocol: Protocol, own: slice, first_tick: int) -> Readouts:
    heads, rows, space = batch.heads, protocol.rows[own], protocol.space
    for counter, values in protocol.counters.items():
        heads["idx"][counter] = values[own] % (1 << 16)
    heads["idx"]["user"] = heads["encoding_space_ref"] = 0
    heads["flags"], heads["center_sample"] = protocol.flags[own], protocol.echo_samples[own]
    heads["sample_time_us"] = 1e6 * rows["dwell_s"]
    # An ECG's stamps share the scanner's clock, so that must then stay.
    if not (protocol.adcs.has_triggers or heads["physiology_time_stamp"].any()):
        ticks = (rows["start_s"] - protocol.rows["start_s"][0]) * 1000 / SIEMENS_TICK_MS
        heads["acquisition_time_stamp"] = (first_tick + np.rint(ticks)) % (DAY_S * 1000 / SIEMENS_TICK_MS)
    normal = Geometry((1, 1, 1), (1, 1, 1)).placed_like(heads[0]).directions[2]
    heads["position"] += np.outer(rows["slice_mm"], normal)
    dimensions = 0 if space.trajectory in ("cartesian", "epi") else 2 + (space.recon.matrix[2] > 1)
    k = protocol.adcs.k(rows, np.arange(batch.samples if dimensions else 0)) * space.recon.voxel_mm / 1000
    trajectory = k[..., :dimensions].reshape(len(batch), batch.samples, dimensions).astype(np.float32)
    heads["trajectory_dimensions"] = dimensions
    return Readouts(heads, batch.data, trajectory, batch.usable)
