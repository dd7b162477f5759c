"""Images as consoles and viewers take them: windowed, in 12 bits, a slice at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Image, Meta

TWELVE_BIT_TOP = 4095
INTEGER_SCALE = "IntegerScale"
"""In an image's meta: as integers, its values are multiplied by this and not scaled to fill twelve bits."""
NOISE_UNIT = "NoiseUnit"
"""In a direct image's meta: the value that is 1 on Gadgetron's scale, and that whitened noise has."""
DERIVATION = "Derivation"
"""In a derived image's meta: MPR or MIP, as DICOM names them."""
MEASUREMENTS = "Measurements"
"""In the meta of an image of the ventricles' labels: their numbers, as JSON."""
_LEAST_WHOLE_WIDTH = 20
_HEADROOM = 1.5  # later images of a series may be brighter than its first


def window_top(pixels: np.ndarray) -> float:
    """The value to show as white."""
    sparse = pixels.ravel()[:: pixels.size // 200_000 * 2 + 1]
    return float(np.percentile(np.abs(sparse), 99.8)) or float(np.abs(pixels).max()) or 1.0


def window_meta(pixels: np.ndarray) -> Meta:
    """Return a window. A console reads only whole numbers, so it gets none for values that are too small for those."""
    top = top if np.isfinite(top := window_top(pixels)) else 1
    if top < _LEAST_WHOLE_WIDTH and pixels.dtype.kind != "u":
        return {"WindowCenter": [f"{top / 2:.4g}"], "WindowWidth": [f"{top:.4g}"]}
    window = {"WindowCenter": [str(round(top) // 2)], "WindowWidth": [str(max(round(top), 1))]}
    return window | {f"GADGETRON_{name}": value for name, value in window.items()}


def with_window(meta: Meta, window: Meta) -> Meta:
    """Return `meta` with this window in place of its own."""
    return {name: values for name, values in meta.items() if "Window" not in name} | window


class TwelveBits:
    """Scales and windows each series alike, so that its images stay comparable."""

    def __init__(self) -> None:
        self._scales: dict[int, float] = {}
        self._windows: dict[int, Meta] = {}

    def convert(self, images: Iterable[Image], more_may_come: bool = False) -> Iterator[Image]:
        """A new series takes its scale and window from its brightest image among these.

        A later image that would not fit is scaled down rather than clipped, and says so in its RescaleSlope.
        """
        peaks = [(image, float(np.abs(image.pixels).max())) for image in images]
        for image, peak in sorted(peaks, key=lambda pair: -pair[1]):
            if (series := int(image.head["image_series_index"])) not in self._scales:
                room = _HEADROOM if more_may_come or image.pixels.shape[1] > 1 else 1
                self._scales[series] = float(image.meta.get(INTEGER_SCALE, [TWELVE_BIT_TOP / (room * peak or 1)])[0])
                scaled = np.nan_to_num(np.abs(image.pixels) * self._scales[series]).clip(0, TWELVE_BIT_TOP)
                self._windows[series] = window_meta(scaled.astype(np.uint16))
        for image, peak in peaks:
            if image.pixels.dtype == np.uint16 and peak <= TWELVE_BIT_TOP:
                yield image
                continue
            scale = self._scales[series := int(image.head["image_series_index"])]
            slope = int(np.ceil(peak * scale / (TWELVE_BIT_TOP + 0.5))) if 0 < peak < np.inf else 1
            pixels = np.rint(np.abs(image.pixels) * (scale / slope)).clip(0, TWELVE_BIT_TOP).astype(np.uint16)
            rescaled = {"RescaleSlope": [str(slope)], "RescaleIntercept": ["0"]} if slope > 1 else {}
            yield Image(image.head, pixels, image.meta | self._windows[series] | rescaled)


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


def in_the_frame_of_reference(image: Image, header: Header | None) -> Image:
    """Return it with the table's travel added to its position, as DICOM and NIfTI count it."""
    head = image.head.copy()
    head["position"] += header.table_mm if header else 0
    return Image(head, image.pixels, image.meta)


def letters_of(direction: np.ndarray) -> str:
    """Return the patient's sides that a unit vector in LPS points to, the chief one first, as in `LP`."""
    order = np.argsort(-np.abs(direction))
    return "".join(("RL", "AP", "FH")[axis][int(direction[axis] > 0)] for axis in order if abs(direction[axis]) > 0.35)
