"""Putting images back together as volumes and cines."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stillheart.export.display import DERIVATION
from stillheart.export.stored import SIZE_ASSUMED
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import Image


@dataclass
class Stack:
    name: str
    pixels: np.ndarray
    """(frame, z, y, x)."""
    geometry: Geometry
    frame_ms: float
    """0 if unknown."""
    is_size_assumed: bool = False
    role: str = "still"
    is_a_view: bool = False
    times_ms: tuple[float, ...] = ()
    """Of each frame after the trigger, or 0."""


def stacks(images: Iterable[Image]) -> list[Stack]:
    """One for each series, contrast and set. Evenly spaced slices make a volume; phases and repetitions, frames."""
    groups: dict[tuple[object, ...], list[Image]] = {}
    for image in images:
        counters = (int(image.head[name]) for name in ("image_series_index", "contrast", "set"))
        groups.setdefault((*counters, image.pixels.shape, image.head["slice_dir"].round(3).tobytes()), []).append(image)
    found = []
    for (series, *_), members in groups.items():
        head, name = members[0].head, members[0].description or f"series{series}"
        for place, counter in ((1, "contrast"), (2, "set")):
            name += f"_{counter}{head[counter]}" * any(
                key[0] == series and key[place] != head[counter] for key in groups
            )
        found += _volumes(name, members)
    return found


def _volumes(name: str, images: list[Image]) -> list[Stack]:
    normal = Geometry.of_image(images[0].head, images[0].pixels.shape).directions[2]
    places: dict[tuple[float, ...], list[Image]] = {}
    for image in sorted(images, key=lambda image: (image.head["repetition"].item(), image.head["phase"].item())):
        places.setdefault(tuple(image.head["position"].round(2).tolist()), []).append(image)
    positions = sorted(places, key=lambda position: normal @ position)
    slabs, steps = [places[position] for position in positions], np.diff(positions, axis=0)
    if len(slabs) == 1:
        return [_stack(name, slabs)]
    even = np.allclose(steps, (steps @ normal).mean() * normal, atol=0.05)
    if even and images[0].pixels.shape[1] == 1 and len(set(map(len, slabs))) == 1:
        return [_stack(name, slabs, float((steps @ normal).mean()))]
    return [_stack(f"{name}_slice{index}", [slab]) for index, slab in enumerate(slabs)]


def _stack(name: str, slabs: list[list[Image]], spacing_mm: float = 0) -> Stack:
    middle = slabs[len(slabs) // 2]
    pixels = np.concatenate([np.stack([image.pixels[0] for image in slab]) for slab in slabs], 1)
    geometry = Geometry.of_image(middle[0].head, pixels.shape)
    if spacing_mm:
        geometry = Geometry(geometry.matrix, (*geometry.fov_mm[:2], spacing_mm * len(slabs))).placed_like(
            middle[0].head
        )
    times_ms = tuple(float(image.meta.get("TriggerTime", ["0"])[0]) for image in middle)
    is_size_assumed, is_a_view = SIZE_ASSUMED in middle[0].meta.get("ImageComments", []), DERIVATION in middle[0].meta
    frame_ms = max(times_ms[:2][-1] - times_ms[0], 0)
    return Stack(name, pixels, geometry, frame_ms, is_size_assumed, middle[0].role, is_a_view, times_ms)
