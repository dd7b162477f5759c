"""Readouts gathered as Gadgetron's AcquisitionAccumulateTriggerGadget gathers them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stillheart.external.wire import BUCKET, counts
from stillheart.mrd.messages import Flag, Readouts, flagged

_STATISTICS = (
    "kspace_encode_step_1", "kspace_encode_step_2", "slice", "phase", "contrast", "repetition", "set", "segment",
    "average",
)  # fmt: skip


def counter(heads: np.ndarray, name: str | None) -> np.ndarray:
    """(readout,); 0 without a name."""
    if name is None:
        return np.zeros(len(heads), int)
    index = heads["idx"]
    return (index["user"][:, int(name[-1])] if name.startswith("user") else index[name]).astype(int)


@dataclass
class Bucket:
    data: list[Readouts] = field(default_factory=list)
    reference: list[Readouts] = field(default_factory=list)

    def frame(self) -> bytes:
        parts = [_sections(self.data), _sections(self.reference)]
        sizes = [
            size for batches, (heads, k, data, _) in zip((self.data, self.reference), parts, strict=True)
            for size in (sum(map(len, batches)), len(heads), len(data), len(k))
        ]  # fmt: skip
        no_waveforms = 0, 0, 0  # the gadgetron package cannot read them here, so they go round the gadget
        meta = counts(*sizes, len(parts[0][3]), len(parts[1][3]), *no_waveforms)
        return b"".join([BUCKET.to_bytes(2, "little"), meta, *parts[0], *parts[1]])


class Accumulator:
    """Buckets are handed on when the counter `trigger` changes: one for each value of `sort_by`."""

    def __init__(self, trigger: str | None, sort_by: str | None) -> None:
        self._trigger, self._sort_by = trigger, sort_by
        self._buckets: dict[int, Bucket] = {}
        self._latest: int | None = None

    def add(self, readouts: Readouts) -> Iterator[Bucket]:
        values = counter(readouts.heads, self._trigger)
        for run in np.split(np.arange(len(values)), np.flatnonzero(np.diff(values)) + 1):
            if values[run[0]] != self._latest:
                yield from self.rest()
            self._latest, keys = values[run[0]], counter(readouts.heads[run], self._sort_by)
            for key in np.unique(keys):
                own, bucket = readouts[run[keys == key]], self._buckets.setdefault(key, Bucket())
                is_data = ~flagged(own.heads, Flag.CALIBRATION_ONLY)
                is_reference = ~is_data | flagged(own.heads, Flag.CALIBRATION_AND_IMAGING)
                bucket.data += [own[is_data]] if is_data.any() else []
                bucket.reference += [own[is_reference]] if is_reference.any() else []

    def rest(self) -> Iterator[Bucket]:
        while self._buckets:
            yield self._buckets.pop(min(self._buckets))


def _sections(batches: list[Readouts]) -> tuple[bytes, bytes, bytes, bytes]:
    """Headers, trajectories, data, and for each encoding space the values that each counter takes."""
    if not batches:
        return b"", b"", b"", counts(0)
    heads = np.concatenate([batch.sized_heads() for batch in batches])
    spaces = int(heads["encoding_space_ref"].max()) + 1
    seen = (
        np.unique(heads["idx"][name][heads["encoding_space_ref"] == n]) for n in range(spaces) for name in _STATISTICS
    )
    return (
        heads.tobytes(),
        b"".join(batch.trajectory.astype(np.float32).tobytes() for batch in batches),
        b"".join(batch.data.astype(np.complex64).tobytes() for batch in batches),
        counts(spaces) + b"".join(counts(len(values)) + values.tobytes() for values in seen),
    )
