"""Sending volumes to the client."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stillheart.chain import Context, Gadget, Image, Items, Volume
from stillheart.chain.volume import ImageMaker, Pause
from stillheart.export.display import DERIVATION, TwelveBits, slices_of
from stillheart.export.shading import shading_of
from stillheart.export.stored import SIZE_ASSUMED
from stillheart.mrd.geometry import Geometry


class ImageOutput(Gadget):
    """Send each volume as one float magnitude image, each kind in a series of its own."""

    consumes = (Volume,)
    produces = (Image,)

    slices: bool = False
    """Send 2D 12-bit slices, each with its own position, as scanner consoles need."""
    integers: bool = False
    """Send 12-bit integers without cutting volumes into slices."""
    complex: bool = False
    """Send complex images in place of magnitudes, unless they are to be integers."""
    even_shading: bool = False
    """Take the coils' shading out of the anatomy and its views, as the report does."""
    summary: bool = False
    """Send one more series, last: a picture of the final image and of what the steps found."""

    def process(self, items: Items, context: Context) -> Items:
        maker, twelve_bits = ImageMaker(context.series_index), TwelveBits()
        planes: list[Image] = []

        def for_consoles(images: Iterable[Image], more_may_come: bool = False) -> Items:
            for image in twelve_bits.convert(images, more_may_come):
                yield from slices_of(image) if self.slices else [image]

        items = _without_shading(items) if self.even_shading else items
        for item in _with_summary(items, context) if self.summary else items:
            if isinstance(item, Pause):
                yield from for_consoles(planes, more_may_come=True)
                planes.clear()
            if isinstance(item, Volume):
                item = item.stamped(context.verdict)
            if isinstance(item, Volume) and context.is_size_assumed:
                item = replace(item, comments=(*item.comments, SIZE_ASSUMED))
            if not isinstance(item, Volume):
                yield item
            elif not (self.slices or self.integers):
                yield maker.image(item, self.complex and item.role != "derived")
            elif len(item.pixels) == 1:
                planes.append(maker.image(item))  # their brightest sets the scale of all
            else:
                yield from for_consoles([maker.image(item)])
        yield from for_consoles(planes)


def _without_shading(items: Items) -> Items:
    """A series' first volume settles it for all, so that a cine does not flicker."""
    shadings: dict[object, np.ndarray] = {}
    for item in items:
        if isinstance(item, Volume) and (item.role != "derived" or DERIVATION in item.meta):
            if (kind := (item.words, item.counters["slice"], item.pixels.shape)) not in shadings:
                shadings[kind] = shading_of(np.abs(item.pixels), item.geometry.voxel_mm[::-1])
            item = replace(item, pixels=item.pixels / shadings[kind])
        yield item


def _with_summary(items: Items, context: Context) -> Items:
    from stillheart.report.figures import summary_pixels
    from stillheart.report.views import Upright

    shown = None
    for item in items:
        is_first = isinstance(item, Volume) and not item.counters["phase"] + item.counters["set"]
        if isinstance(item, Volume) and is_first and item.role != "derived":
            shown = item
        yield item
    if shown is not None:
        plots = [step.plots[-1] for step in context.all_findings if step.plots]
        warnings = sum(len(step.warnings) for step in context.all_findings)
        caption = f"{' '.join(shown.words)}   {'; '.join(shown.comments)}   {warnings} warning(s)"
        picture = summary_pixels(Upright.of(shown.pixels[None], shown.geometry), plots[-6:], caption)
        geometry = Geometry((*picture.shape[::-1], 1), (*picture.shape[::-1], 1))
        shown = replace(shown, pixels=picture[None], geometry=geometry, words=("Summary",), role="derived")
        yield replace(shown, trigger_time_ms=None, meta={})
