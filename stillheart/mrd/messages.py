"""The messages of the Gadgetron/MRD protocol, decoded."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from ismrmrd import hdf5

ACQUISITION_HEAD: np.dtype[np.void] = hdf5.acquisition_header_dtype
IMAGE_HEAD: np.dtype[np.void] = hdf5.image_header_dtype
WAVEFORM_HEAD: np.dtype[np.void] = hdf5.waveform_header_dtype
PIXEL_TYPES = {code: np.dtype(name) for code, name in enumerate(("u2", "i2", "u4", "i4", "f4", "f8", "c8", "c16"), 1)}
IMAGE_COUNTERS = ("slice", "contrast", "phase", "repetition", "set")

Meta = dict[str, list[str]]


class Id(IntEnum):
    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    QUERY = 6
    RESPONSE = 7
    ACQUISITION = 1008
    DICOM = 1018
    DEPENDENCY = 1019
    IMAGE = 1022
    WAVEFORM = 1026
    ARRAY = 1030


class Flag(IntEnum):
    """Masks for an acquisition's `flags`. MRD counts bits from 1."""

    LAST_IN_SLICE = 1 << 7
    NOISE = 1 << 18
    CALIBRATION_ONLY = 1 << 19
    CALIBRATION_AND_IMAGING = 1 << 20
    REVERSED = 1 << 21
    NAVIGATOR = 1 << 22
    PHASE_CORRECTION = 1 << 23
    LAST_IN_MEASUREMENT = 1 << 24
    HP_FEEDBACK = 1 << 25
    DUMMY = 1 << 26
    RT_FEEDBACK = 1 << 27
    SURFACE_COIL_SCAN = 1 << 28
    PHASE_STABILISATION_REFERENCE = 1 << 29
    PHASE_STABILISATION = 1 << 30
    ZFP_COMPRESSED = 1 << 52
    COMPRESSED = 1 << 53


NOT_FOR_IMAGING = (
    Flag.PHASE_CORRECTION | Flag.HP_FEEDBACK | Flag.DUMMY | Flag.RT_FEEDBACK | Flag.SURFACE_COIL_SCAN
    | Flag.PHASE_STABILISATION_REFERENCE | Flag.PHASE_STABILISATION
)  # fmt: skip


def flagged(heads: np.ndarray, mask: int) -> np.ndarray:
    """Which acquisition headers have any flag of `mask`."""
    return heads["flags"] & np.uint64(mask) != 0


def encode_steps(heads: np.ndarray) -> np.ndarray:
    """(readout, 2): line and partition."""
    return np.stack([heads["idx"][f"kspace_encode_step_{axis}"] for axis in "12"], 1).astype(int)


@dataclass
class ConfigName:
    name: str


@dataclass
class ConfigText:
    text: str


@dataclass
class HeaderText:
    xml: str


@dataclass
class Close:
    pass


@dataclass
class Text:
    text: str


@dataclass
class Query:
    correlation_id: int
    text: str


@dataclass
class Response:
    correlation_id: int
    text: str


@dataclass
class DependencyAnswer:
    meta: Meta


@dataclass
class DicomFile:
    content: bytes
    name: str


@dataclass
class Array:
    """An array that a client has sent along. No step reads it."""

    body: bytes


@dataclass
class Readouts:
    """Consecutive acquisitions of one kind (noise, navigator, imaging, ...) and one layout."""

    heads: np.ndarray
    """(readout,) of `ACQUISITION_HEAD`."""
    data: np.ndarray
    """(readout, coil, sample), complex64."""
    trajectory: np.ndarray
    """(readout, sample, dimension), float32, as sent; it has no dimensions if none was."""
    usable: np.ndarray
    """(readout,); a corrupt readout is zeroed and marked here, so that the others keep their place."""
    mixing: np.ndarray | None = field(default=None, kw_only=True)
    """(coil, scanner's coil), if its coils are mixed ones."""

    def __len__(self) -> int:
        return len(self.heads)

    def __getitem__(self, which: slice | np.ndarray) -> "Readouts":
        return Readouts(
            self.heads[which], self.data[which], self.trajectory[which], self.usable[which], mixing=self.mixing
        )

    @staticmethod
    def joined(batches: list["Readouts"]) -> "Readouts":
        return Readouts(
            *map(np.concatenate, zip(*((b.heads, b.data, b.trajectory, b.usable) for b in batches), strict=True))
        )

    @property
    def is_noise(self) -> bool:
        return bool(flagged(self.heads[:1], Flag.NOISE)[0])

    @property
    def is_navigator(self) -> bool:
        return bool(flagged(self.heads[:1], Flag.NAVIGATOR)[0])

    @property
    def is_imaging(self) -> bool:
        return not flagged(self.heads[:1], Flag.NOISE | Flag.NAVIGATOR | NOT_FOR_IMAGING)[0]

    @property
    def coils(self) -> int:
        return int(self.data.shape[1])

    @property
    def samples(self) -> int:
        return int(self.data.shape[2])

    def sized_heads(self) -> np.ndarray:
        """A copy of the headers that describes the arrays as they now are."""
        heads = self.heads.copy()
        heads["active_channels"], heads["number_of_samples"] = self.data.shape[1:]
        heads["trajectory_dimensions"] = self.trajectory.shape[2]
        return heads

    def mixed(self, matrix: np.ndarray) -> "Readouts":
        """With the coils `matrix` (new, old) @ data. Mixings in a row cost one, as none is made until data are read."""
        return _Mixed.of(self, self.data, matrix, matrix)

    def coils_last(self, mix: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """The data as a contiguous (readout, sample, coil). `mix(data, matrix)` makes any mixing that is still due."""
        return np.ascontiguousarray(self.data.transpose(0, 2, 1))


class _Mixed(Readouts):
    _unmixed: np.ndarray
    _matrix: np.ndarray

    @classmethod
    def of(cls, readouts: Readouts, data: np.ndarray, matrix: np.ndarray, latest: np.ndarray) -> Readouts:
        mixing = latest if readouts.mixing is None else latest @ readouts.mixing
        mixed = cls(readouts.heads, data, readouts.trajectory, readouts.usable, mixing=mixing)
        mixed._unmixed, mixed._matrix = vars(mixed).pop("data"), matrix
        return mixed

    def __getattr__(self, name: str) -> np.ndarray:
        if name != "data":
            raise AttributeError(name)
        self.data = self._matrix @ vars(self).pop("_unmixed")
        return self.data

    @property
    def coils(self) -> int:
        return super().coils if "data" in vars(self) else len(self._matrix)

    def mixed(self, matrix: np.ndarray) -> Readouts:
        if "data" in vars(self):
            return super().mixed(matrix)
        return self.of(self, self._unmixed, matrix @ self._matrix, matrix)

    def coils_last(self, mix: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        if "data" not in vars(self):
            self.data = mix(vars(self).pop("_unmixed"), self._matrix).transpose(0, 2, 1)
        return super().coils_last(mix)


def heads_of(batches: Iterable[Readouts]) -> np.ndarray:
    """Return all their headers. `np.concatenate` would compare every batch's fields, which takes far longer."""
    return np.frombuffer(bytearray().join(batch.heads.tobytes() for batch in batches), ACQUISITION_HEAD)


@dataclass
class Waveform:
    head: np.ndarray
    """One `WAVEFORM_HEAD`."""
    data: np.ndarray
    """(channel, sample), uint32."""


@dataclass
class Image:
    head: np.ndarray
    """One `IMAGE_HEAD`; the fields that describe the array are set when it is sent."""
    pixels: np.ndarray
    """(channel, z, y, x)."""
    meta: Meta = field(default_factory=dict)

    @property
    def description(self) -> str:
        return "_".join(self.meta.get("SeriesDescription", []))

    @property
    def role(self) -> str:
        """What it is to the exam: still, cine, early, derived or fat. Programs go by this, and people by the words."""
        return self.meta.get("Role", ["still"])[0]


Message = (
    ConfigName | ConfigText | HeaderText | Close | Text | Query | Response | DependencyAnswer | DicomFile
    | Readouts | Waveform | Image | Array
)  # fmt: skip
