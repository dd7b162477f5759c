"""Images as consoles and viewers take them: windowed, in 12 bits, a slice at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import Image, Meta

TWELVE_BIT_TOP = 4095
_HEADROOM = 1.5  # later volumes of a series may be brighter than its first


def window_top(pixels: np.ndarray) -> float:
    """The value to show as white."""
    sparse = pixels.ravel()[:: pixels.size // 200_000 * 2 + 1]
    return float(np.percentile(np.abs(sparse), 99.8)) or float(np.abs(pixels).max()) or 1.0


def window_meta(pixels: np.ndarray) -> Meta:
    """In whole numbers, which are all that a console reads."""
    width = max(round(top), 1) if np.isfinite(top := window_top(pixels)) else 1
    window = {"WindowCenter": [str(width // 2)], "WindowWidth": [str(width)]}
    return window | {f"GADGETRON_{name}": value for name, value in window.items()}


class TwelveBits:
    """Scales each series by one factor, so that its images stay comparable."""

    def __init__(self) -> None:
        self._scales: dict[int, float] = {}

    def convert(self, images: Iterable[Image]) -> Iterator[Image]:
        """A new series takes its scale from its brightest image among these."""
        images = list(images)
        peaks: dict[int, float] = {}
        for image in images:
            series = int(image.head["image_series_index"])
            peak = float(np.abs(image.pixels).max()) * (_HEADROOM if image.pixels.shape[1] > 1 else 1)
            peaks[series] = max(peaks.get(series, 0), peak)
        self._scales = {series: TWELVE_BIT_TOP / (peak or 1) for series, peak in peaks.items()} | self._scales
        for image in images:
            if image.pixels.dtype == np.uint16 and image.pixels.max() <= TWELVE_BIT_TOP:
                yield image
                continue
            scaled = np.abs(image.pixels) * self._scales[int(image.head["image_series_index"])]
            pixels = np.rint(scaled).clip(0, TWELVE_BIT_TOP).astype(np.uint16)
            yield Image(image.head, pixels, image.meta | window_meta(pixels))


def slices_of(image: Image) -> Iterator[Image]:
    """2D images, each with its own position. `slice` and `image_index` count on through the volume."""
    geometry, depth = Geometry.of_image(image.head, image.pixels.shape), image.pixels.shape[1]
    for z in range(depth):
        head, plane = image.head.copy(), geometry.of_slice(z)
        plane.write_into(head)
        head["field_of_view"], head["matrix_size"] = plane.fov_mm, plane.matrix
        head["slice"] = (int(head["slice"]) * depth + z) % 65536
        head["image_index"] = (max(int(head["image_index"]) - 1, 0) * depth + z + 1) % 65536
        number = {"GADGETRON_ImageNumber": [str(head["image_index"])]} if "GADGETRON_ImageNumber" in image.meta else {}
        yield Image(head, image.pixels[:, z : z + 1], image.meta | number)
