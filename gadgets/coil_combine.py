"""From coil images to one."""

from dataclasses import replace
from typing import Literal

import numpy as np

from stillheart.chain import CoilImages, Context, Gadget, Items, Volume
from stillheart.encoding.coil_maps import maps_of_images
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.export.display import INTEGER_SCALE, NOISE_UNIT


class CoilCombine(Gadget):
    """Combine the coils' images, and send any g-factor and SNR maps as series of their own."""

    consumes = (CoilImages,)
    produces = (Volume,)

    method: Literal["rss", "phased", "adaptive"] = "rss"
    """Root sum of squares; that with the coils' mean phase; or Walsh's combination, which has a lower noise floor."""

    def handle(self, item: CoilImages, context: Context) -> Items:
        adaptive = None
        if self.method == "adaptive" or item.noise_unit:
            adaptive = np.vecdot(maps_of_images(item.images), item.images)
        pixels = root_sum_of_squares(item.images) if adaptive is None or self.method != "adaptive" else adaptive
        if self.method == "phased":
            pixels = pixels * np.exp(1j * np.angle(np.vecdot(np.abs(item.images), item.images)))
        volume = item.selection.volume(pixels)
        volume.meta = {NOISE_UNIT: [f"{item.unitary_unit:.7g}"]} if item.unitary_unit else {}
        if item.noise_unit:
            scaled = pixels / np.float32(item.noise_unit)
            volume = _in_units(volume, scaled, "SNR units, so that the noise is g", 10, "Image")
        yield volume
        plain = replace(volume, comments=item.selection.comments)
        if item.g_factor is not None:
            yield _in_units(plain, item.g_factor, "g-factor", 100, "Gfactor", "Gfactor", "Derived")
        if item.g_factor is not None and adaptive is not None and item.noise_unit:
            snr = np.abs(adaptive) / (item.noise_unit * item.g_factor.clip(1e-3))
            yield _in_units(plain, snr, "SNR", 10, "SNR_MAP", "SNR", "Derived")


def _in_units(volume: Volume, pixels: np.ndarray, unit: str, integer_scale: int, data_role: str, *words: str) -> Volume:
    """Its values mean something, so as integers they get a fixed scale."""
    comments, meta = (*volume.comments, unit), {INTEGER_SCALE: [str(integer_scale)]}
    meta |= {"DataRole": [data_role], "GADGETRON_DataRole": [data_role]}
    role = "derived" if words else volume.role
    return replace(volume, pixels=pixels, words=(*volume.words, *words), comments=comments, meta=meta, role=role)
