"""Volumes turned to the patient's axes, for looking at."""

import base64
import gzip
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from stillheart.export.display import letters_of, window_top
from stillheart.export.shading import shading_of
from stillheart.export.stacks import stacks
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import Image

_MOST_VOXELS = 8_000_000
_UPRIGHT = np.cos(np.radians(12))
_WHITE = 200  # of 255, which leaves room to widen the window


@dataclass
class Upright:
    """`pixels` is (frame, head to foot, front to back, the patient's right to left), to the nearest axis."""

    pixels: np.ndarray
    voxel_mm: np.ndarray
    directions: np.ndarray
    """(3, 3): of those three axes, in LPS."""

    @classmethod
    def of(cls, pixels: np.ndarray, geometry: Geometry) -> "Upright":
        """From (frame, z, y, x)."""
        along = geometry.directions[::-1, ::-1] * [-1, 1, 1]  # rows z, y, x; columns down, back, left
        order = max(itertools.permutations(range(3)), key=lambda axes: np.abs(along[axes, range(3)]).sum())
        turned = np.abs(pixels).transpose(0, *(axis + 1 for axis in order))
        backwards = [place + 1 for place, axis in enumerate(order) if along[axis, place] < 0]
        directions = geometry.directions[::-1][list(order)] * np.sign(along[order, range(3)])[:, None]
        return cls(np.flip(turned, tuple(backwards)), geometry.voxel_mm[::-1][list(order)], directions)

    @property
    def plane_names(self) -> list[str]:
        """Of the planes across each axis."""
        names = zip(("Axial", "Coronal", "Sagittal"), np.abs(self.directions).max(1), strict=True)
        return [name if nearness > _UPRIGHT else "Oblique" for name, nearness in names]

    def brightest_place(self) -> list[int]:
        """The largest bright body near the middle, which in a heart scan is the left ventricle."""
        step = max(self.pixels.shape[1:]) // 48 + 1
        smooth = ndimage.gaussian_filter(self.pixels[0, ::step, ::step, ::step].astype(np.float32), 3, mode="nearest")
        for axis, size in enumerate(smooth.shape):  # under surface coils, the chest wall outshines the heart
            is_outer = np.abs(np.arange(size) - size // 2) > size / 5
            np.moveaxis(smooth, axis, 0)[is_outer] = 0
        return [int(index * step) for index in np.unravel_index(smooth.argmax(), smooth.shape)]

    def sections(self, place: list[int]) -> list[tuple[str, np.ndarray, float]]:
        """Through `place`: each plane's name, its pixels with row 0 at the top, and a pixel's height over its width."""
        planes = [(name, np.take(self.pixels[0], place[axis], axis), np.delete(self.voxel_mm, axis))
                  for axis, name in enumerate(self.plane_names)]  # fmt: skip
        return [(name, pixels, mm[0] / mm[1]) for name, pixels, mm in planes if min(pixels.shape) > 1]


def heart_top(pixels: np.ndarray) -> float:
    """White for the middle of an image: under surface coils, the chest wall is several times brighter than blood."""
    middle = pixels[tuple(slice(n // 3, n - n // 3) for n in pixels.shape)]
    return max(1.15 * window_top(middle) * bool(middle.any()), 0.2 * window_top(pixels))


def viewer_series(images: Iterable[Image]) -> list[dict[str, object]]:
    """What the viewer loads: 8-bit, compressed, and thinned where large. Of a 5D series, the end-expiratory cine."""
    is_of_breaths, shown = set[str](), list[Image]()
    for image in images:
        is_of_breaths.update([image.description] * bool(image.head["set"]))
        shown += [image] * (not image.head["set"])
    series = []
    for stack in sorted(stacks(shown), key=lambda stack: (stack.role == "derived", stack.role == "early")):
        upright = Upright.of(stack.pixels, stack.geometry)
        step = int(np.ceil((upright.pixels.size / _MOST_VOXELS) ** (1 / 3)))
        thinned = replace(upright, pixels=upright.pixels[:, ::step, ::step, ::step], voxel_mm=upright.voxel_mm * step)
        if stack.role != "derived" or stack.is_a_view:
            thinned.pixels = thinned.pixels / shading_of(thinned.pixels[0], thinned.voxel_mm)
        notes = [f"1 voxel in {step} shown"] * (step > 1) + ["its first set"] * (stack.name in is_of_breaths)
        scaled = np.nan_to_num(thinned.pixels) * np.float32(_WHITE / heart_top(thinned.pixels[0]))
        grey = scaled.clip(0, 255).astype(np.uint8)
        series.append(
            {
                "name": stack.name + f" ({'; '.join(notes)})" * bool(notes),
                "times": stack.times_ms if any(stack.times_ms) else list(range(len(grey))),
                "planes": thinned.plane_names,
                "sides": [(letters_of(-way), letters_of(way)) for way in thinned.directions],
                "shape": grey.shape,
                "grid": f"{grey.shape[1:]} {stack.geometry.position_mm} {stack.geometry.directions}",
                "voxel_mm": thinned.voxel_mm.tolist(),
                "start": thinned.brightest_place(),
                "frame_ms": stack.frame_ms or 100,
                "white": _WHITE,
                "data": base64.b64encode(gzip.compress(grey.tobytes(), 3, mtime=0)).decode(),
            }
        )
    return series
