"""Images as Gadgetron's own configs send them."""

import collections
from collections.abc import Callable, Iterator
from typing import Literal

import ismrmrd
import numpy as np
from pydantic import Field

from stillheart.chain import Context, Gadget, Image, Items
from stillheart.export.display import NOISE_UNIT, window_meta, with_window
from stillheart.findings import causes

Part = Literal["magnitude", "real", "imaginary", "phase"]

_PARTS: dict[Part, tuple[int, int, Callable[[np.ndarray], np.ndarray]]] = {
    "magnitude": (0, ismrmrd.IMTYPE_MAGNITUDE, np.abs),
    "real": (1000, ismrmrd.IMTYPE_REAL, np.real),
    "imaginary": (2000, ismrmrd.IMTYPE_IMAG, np.imag),
    "phase": (3000, ismrmrd.IMTYPE_PHASE, lambda values: np.angle(values) + np.float32(np.pi)),
}
"""Each one's step in the series' number, its type, and its values."""
_MAPS = {"Gfactor": (19, 100.0), "SNR_MAP": (299, 10.0)}
"""By role: its series after the image's, and its scale."""
_AUTO_TOP, _AUTO_BINS = 2048, 100
_LEAST_LEVELS = 32  # of grey, in an image that is still of use


class GadgetronImages(Gadget):
    """Give images the scale, pixel type, parts and series numbers that Gadgetron would. Its configs end with this."""

    consumes = produces = (Image,)
    series: int = Field(0, ge=0, le=60_000)
    """The number of the images' series. The g-factor comes 19 after it, and the SNR 299."""
    scale: float = Field(1, gt=0)
    """With 1, the transform keeps the energy of k-space, and whitened noise is 1 where the g-factor is."""
    auto_scale: bool = False
    """Put each image's 99th percentile at 2048 instead."""
    parts: list[Part] = Field(["magnitude"], min_length=1)
    """The others come 1000, 2000 and 3000 series later, and the phase has pi added."""
    top: int | None = Field(None, ge=1, le=65535)
    """With this, pixels are 16-bit integers up to it."""
    offset: int = Field(2048, ge=0, le=65535)
    """What 0 becomes in a signed part, as an integer."""

    def process(self, items: Items, context: Context) -> Items:
        numbers: dict[str, dict[int, int]] = collections.defaultdict(dict)
        scales: dict[int, float] = {}
        for item in items:
            if not isinstance(item, Image):
                yield item
                continue
            role, ours = item.meta.get("DataRole", ["Image"])[0], int(item.head["image_series_index"])
            step, scale = _MAPS.get(role, (0, self.scale))
            item.head["image_series_index"] = self.series + step + numbers[role].setdefault(ours, len(numbers[role]))
            if item.pixels.dtype == np.uint16:  # made for a console
                yield item
                continue
            pixels = item.pixels * np.float32(scale / float(item.meta.get(NOISE_UNIT, ["1"])[0]))
            if self.auto_scale:
                pixels *= np.float32(_AUTO_TOP / _nearly_all_below(np.abs(pixels)))
            elif self.top and role not in _MAPS:
                scales[ours] = scales.get(ours) or self._usable_scale(np.abs(pixels), context)
                pixels *= np.float32(scales[ours])
            yield from self._parts(item, pixels.conj() if context.acquisition.is_conjugated else pixels)

    def _usable_scale(self, magnitudes: np.ndarray, context: Context) -> float:
        """Return 1, or a power of ten where Gadgetron's own image would be black or white."""
        assert self.top is not None
        bright = _nearly_all_below(magnitudes)
        if _LEAST_LEVELS <= bright <= self.top:
            return 1.0
        factor = float(10 ** np.floor(np.log10(self.top / 2 / bright)))
        text = f"Gadgetron's scale would leave no picture in integers, so the images are {factor:g} times as bright"
        context.report(causes.SETTING_UNUSED, text, factor=factor)
        return factor

    def _parts(self, image: Image, pixels: np.ndarray) -> Iterator[Image]:
        meta = {name: values for name, values in image.meta.items() if name != NOISE_UNIT}
        for part in self.parts:
            head, (step, kind, taken) = image.head.copy(), _PARTS[part]
            head["image_series_index"], head["image_type"] = head["image_series_index"] + step, kind
            values = taken(pixels)
            if self.top:
                values = values * self.offset / np.pi if part == "phase" else values + self.offset * bool(step)
                values = np.rint(values).clip(0, self.top).astype(np.uint16)
            yield Image(head, np.ascontiguousarray(values), with_window(meta, window_meta(values)))


def _nearly_all_below(magnitudes: np.ndarray) -> float:
    """Return the 99th percentile as Gadgetron finds it, which is a bin above that of a coarse histogram."""
    peak = float(magnitudes.max()) or 1.0
    counts = np.histogram(magnitudes, _AUTO_BINS, (0, peak))[0]
    return float((np.searchsorted(np.cumsum(counts), 0.99 * magnitudes.size) + 2) * peak / _AUTO_BINS)
