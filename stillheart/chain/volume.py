"""A reconstructed image, and the MRD image that a client gets of it."""

import collections
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Literal

import ismrmrd
import numpy as np

from stillheart.export.display import window_meta
from stillheart.findings.verdict import Verdict
from stillheart.mrd.clock import SIEMENS_TICK_MS
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import IMAGE_HEAD, Image, Meta

Role = Literal["still", "cine", "early", "derived", "fat"]
_UNUSABLE = "UNUSABLE"
_CARRIED_OVER = (
    "measurement_uid", "patient_table_position", "acquisition_time_stamp", "physiology_time_stamp", "user_int",
    "user_float",
)  # fmt: skip


@dataclass
class Volume:
    """A reconstructed image that has not been sent yet."""

    pixels: np.ndarray
    """(z, y, x), real or complex."""
    geometry: Geometry
    words: tuple[str, ...]
    """The series' description."""
    readout_head: np.void
    """Of its central readout, or its first, for its ids and time stamps."""
    counters: dict[str, int]
    """slice, contrast, phase, repetition and set."""
    comments: tuple[str, ...] = ()
    trigger_time_ms: float | None = None
    meta: Meta = field(default_factory=dict)
    role: Role = "still"
    """What later steps go by: an early image is replaced by a better one, and a derived one is made from another."""

    def stamped(self, verdict: Verdict) -> "Volume":
        """Return it with an `unusable` verdict in its description and comments, since an archive sees no text."""
        if verdict.level != "unusable" or _UNUSABLE in self.words:
            return self
        comments = (f"{_UNUSABLE}: {verdict.cause}", *self.comments)
        return replace(self, words=(_UNUSABLE, *self.words), comments=comments)


class Pause:
    """From `buffer`, after the images of a 2D scan that are complete so far. Steps that gather images send them now."""


def magnitudes(volumes: list[Volume]) -> np.ndarray:
    """(volume, z, y, x), float32."""
    stack = np.empty((len(volumes), *volumes[0].pixels.shape), np.float32)
    for volume, out in zip(volumes, stack, strict=True):
        np.abs(volume.pixels, out=out, casting="unsafe")
    return stack


class ImageMaker:
    """Numbers series and the images in them."""

    def __init__(self, series_index: Callable[[Hashable], int]) -> None:
        self._series_index = series_index
        self._counts: collections.Counter[int] = collections.Counter()

    def image(self, volume: Volume, is_complex: bool = False) -> Image:
        """Return the volume's magnitude as float32, or else its values as complex64."""
        pixels = volume.pixels.astype(np.complex64) if is_complex else np.abs(volume.pixels).astype("f4", copy=False)
        series = self._series_index((volume.words, pixels.shape))
        self._counts[series] += 1
        head = np.zeros((), IMAGE_HEAD)
        for name in _CARRIED_OVER:
            head[name] = volume.readout_head[name]
        for name, value in volume.counters.items():
            head[name] = value
        volume.geometry.write_into(head)
        head["version"], head["field_of_view"] = 1, volume.geometry.fov_mm
        head["image_type"] = ismrmrd.IMTYPE_COMPLEX if is_complex else ismrmrd.IMTYPE_MAGNITUDE
        head["matrix_size"], head["channels"] = volume.geometry.matrix, 1
        head["image_series_index"], head["image_index"] = series, self._counts[series] % 65536
        meta: Meta = {
            "DataRole": ["Image"],
            "Role": [str(volume.role)],
            "SeriesDescription": list(volume.words),
            "ImageRowDir": [f"{value:.8f}" for value in volume.geometry.directions[0]],
            "ImageColumnDir": [f"{value:.8f}" for value in volume.geometry.directions[1]],
            "ImageComments": list(volume.comments),
            "Keep_image_geometry": ["1"],  # or a Siemens console turns the image
            "GADGETRON_DataRole": ["Image"],
            "GADGETRON_SeqDescription": list(volume.words) or ["Stillheart"],
            "GADGETRON_ImageComment": list(volume.comments or volume.words) or ["Stillheart"],
            "GADGETRON_ImageNumber": [str(head["image_index"])],
            **window_meta(pixels),
        }
        if volume.trigger_time_ms is not None:
            head["physiology_time_stamp"][0] = round(volume.trigger_time_ms / SIEMENS_TICK_MS)
            meta["TriggerTime"] = [f"{volume.trigger_time_ms:.1f}"]
        return Image(head, pixels[None], meta | volume.meta)
