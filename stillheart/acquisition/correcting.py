"""Making each batch of readouts agree with what was inferred from the first ones."""

from collections.abc import Iterator

import numpy as np

from stillheart.acquisition.description import Correction, Note
from stillheart.acquisition.inference import BODY_COIL_CHANNELS, Inferred, tone_echo
from stillheart.acquisition.pilot_tone import ToneStrengths
from stillheart.acquisition.readouts import is_for_the_image, layout_of
from stillheart.mrd.messages import Flag, Readouts


def corrected(batch: Readouts, inferred: Inferred, note: Note) -> Iterator[Readouts | ToneStrengths]:
    """Yield it, changed in place: echo by echo, with our sign, without a Pilot Tone, and with strays flagged."""
    acquisition, contrast = inferred.acquisition, batch.heads["idx"]["contrast"]
    if acquisition.echoes and np.ptp(contrast):
        for echo in np.unique(contrast):
            yield from corrected(batch[contrast == echo], inferred, note)
        return
    if acquisition.is_conjugated:
        np.conjugate(batch.data, out=batch.data)
    if batch.is_imaging and inferred.has_body_coil and batch.coils <= BODY_COIL_CHANNELS:
        batch.heads["flags"] |= np.uint64(Flag.SURFACE_COIL_SCAN)
        note(Correction("body-coil readouts are left out", "the others have more channels", is_warning=False))
    is_short = bool(inferred.layout) and 2 * batch.samples <= inferred.layout[1] and is_for_the_image(batch)
    if is_short and inferred.contrasts.isdisjoint(contrast.tolist()):
        batch.heads["flags"] |= np.uint64(Flag.HP_FEEDBACK)
        evidence = f"it has {batch.samples} samples, and the image's readouts {inferred.layout[1]}"
        note(Correction(f"echo {contrast[0]} is taken as a navigator and left out", evidence, is_warning=False))
    if inferred.tone and layout_of(batch) == inferred.layout and not batch.is_noise:
        strengths = inferred.tone.remove(batch.data, tone_echo(batch, acquisition))
        if is_for_the_image(batch) and not acquisition.is_later_echo(batch.heads):
            yield ToneStrengths(strengths)
    yield batch
