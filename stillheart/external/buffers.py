"""Buckets laid out as Gadgetron's BucketToBufferGadget lays them out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.fourier import resize, to_image, to_kspace
from stillheart.errors import StillheartError
from stillheart.external.buckets import Bucket, counter
from stillheart.external.wire import ABSENT, BUFFERS, PRESENT, SAMPLING, array_bytes, counts
from stillheart.mrd.header import EncodingSpace, Header
from stillheart.mrd.messages import ACQUISITION_HEAD, IMAGE_COUNTERS, Readouts, encode_steps


@dataclass(frozen=True)
class Layout:
    """An array's outer axes are (slice, s, n). Every other counter gives arrays of their own."""

    n: str | None
    s: str | None
    split_slices: bool
    ignore_segment: bool

    @property
    def axes(self) -> tuple[str | None, ...]:
        return None if self.split_slices else "slice", self.s, self.n

    @property
    def apart(self) -> list[str]:
        names = ["average", *IMAGE_COUNTERS] + ["segment"] * (not self.ignore_segment)
        return [name for name in names if name not in self.axes]


def buffer_frames(bucket: Bucket, header: Header, layout: Layout) -> Iterator[bytes]:
    """One message for each array, with its data and its reference in each encoding space."""
    groups: dict[tuple[int, ...], dict[int, Bucket]] = {}
    for kind, batch in [(name, own) for name, batches in vars(bucket).items() for own in batches]:
        keys = np.stack([counter(batch.heads, name) for name in (None, *layout.apart)], 1)
        for key in np.unique(keys, axis=0):
            spaces = groups.setdefault(tuple(key), {})
            own = spaces.setdefault(int(batch.heads["encoding_space_ref"][0]), Bucket())
            getattr(own, kind).append(batch[(keys == key).all(1)])
    for _, spaces in sorted(groups.items()):
        parts = [BUFFERS.to_bytes(2, "little"), counts(max(spaces) + 1)]
        for index in range(max(spaces) + 1):
            own = spaces.get(index, Bucket())
            parts.append(_buffer(own.data, header, layout, False))
            parts.append(PRESENT + _buffer(own.reference, header, layout, True) if own.reference else ABSENT)
        yield b"".join(parts)


def _buffer(batches: list[Readouts], header: Header, layout: Layout, is_reference: bool) -> bytes:
    """Data are (slice, s, n, coil, partition, line, sample), with the centre of Cartesian k-space at N // 2."""
    if not batches:
        return array_bytes(np.zeros((0,) * 7)) + ABSENT * 2 + array_bytes(np.zeros((0,) * 5)) + bytes(SAMPLING.itemsize)
    readouts = Readouts.joined(batches)
    heads, space = readouts.sized_heads(), header.encoding(int(readouts.heads["encoding_space_ref"][0]))
    is_separate = header.text("encoding/parallelImaging/calibrationMode").lower() in ("separate", "external")
    steps, sides = _placed(encode_steps(heads), space, is_reference and is_separate)
    outer = [(values := counter(heads, name)) - values.min() for name in layout.axes]
    shape, place = (*(int(values.max()) + 1 for values in outer), *sides[::-1]), (*outer, steps[:, 1], steps[:, 0])
    data, table = np.zeros((*shape, *readouts.data.shape[1:]), np.complex64), np.zeros(shape, ACQUISITION_HEAD)
    k = np.zeros((*shape, *readouts.trajectory.shape[1:]), np.float32)
    data[place], table[place], k[place] = readouts.data, heads, readouts.trajectory
    sampling, samples = np.zeros((), SAMPLING), readouts.samples
    sampling["fov_mm"] = space.encoded.fov_mm, space.recon.fov_mm
    sampling["matrix"] = space.encoded.matrix, space.recon.matrix
    if samples == space.recon.matrix[0]:
        sampling["fov_mm"][0, 0], sampling["matrix"][0, 0] = space.recon.fov_mm[0], samples
    sampling["limits"] = [(0, samples // 2, samples - 1), *zip(steps.min(0), sides // 2, steps.max(0), strict=True)]
    trajectory = PRESENT + array_bytes(k) if k.size else ABSENT
    return array_bytes(np.moveaxis(data, 5, 3)) + trajectory + ABSENT + array_bytes(table) + sampling.tobytes()


def _placed(steps: np.ndarray, space: EncodingSpace, is_own_block: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each readout's line and partition in the array, and the counts of both."""
    limits = [space.limits.get(f"kspace_encoding_step_{axis}") for axis in "12"]
    if is_own_block:
        return steps - steps.min(0), np.ptp(steps, axis=0) + 1
    if space.trajectory not in ("cartesian", "epi"):
        return steps, np.maximum(steps.max(0), [limit.maximum if limit else 0 for limit in limits]) + 1
    sides = np.array(space.encoded.matrix[1:])
    steps = steps + [n // 2 - limit.centre if limit and n > 1 else 0 for n, limit in zip(sides, limits, strict=True)]
    if (steps < 0).any() or (steps >= sides).any():
        raise StillheartError("lines lie outside the header's encoded matrix; external.readouts_as=buckets sends them")
    return steps, sides


def resampled(readouts: Readouts, space: EncodingSpace, samples: int) -> Readouts:
    """Cartesian readouts with the echo in the middle, over `samples` voxels: the encoded ones, or the image's."""
    if space.trajectory != "cartesian" or readouts.trajectory.size:
        return readouts
    length, echo = readouts.samples, int(readouts.heads["center_sample"][0]) or readouts.samples // 2
    width = length if echo == length // 2 else max(space.encoded.matrix[0], 2 * echo, 2 * (length - echo))
    if width == length == samples:
        return readouts
    data = np.zeros((width, *readouts.data.shape[:2]), np.complex64)
    data[width // 2 - echo :][:length] = np.moveaxis(readouts.data, 2, 0)
    data = np.moveaxis(to_kspace(resize(to_image(data, (0,)), (samples,)), (0,)), 0, 2)
    heads = readouts.heads.copy()
    heads["number_of_samples"], heads["center_sample"] = samples, samples // 2
    return replace(readouts, heads=heads, data=data, trajectory=np.zeros((len(data), samples, 0), np.float32))
