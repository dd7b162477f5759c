"""A selection as BART's files. Uecker et al., Proc Intl Soc Mag Reson Med 2015;23:2486."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stillheart.chain.insides import maps_of
from stillheart.chain.scan import Selection
from stillheart.destination import Destination
from stillheart.encoding.data_term import weights_for
from stillheart.encoding.terms import Grid


def draft_for_bart(destination: Destination, path: Path, selection: Selection) -> None:
    """K-space with the heart's translation and any gain undone, and its trajectory, weights and maps beside it."""
    samples = selection.at_rest().samples()
    maps = maps_of(samples)
    model = replace(samples, displacement=samples.displacement and samples.displacement.translation).model()
    k, grid = samples.trajectory[:], Grid(samples.shape, samples.voxel_mm)
    undoing = model.terms[0].conjugate_factors(k, grid, np.ones((len(k), 1), np.float32), invert=True)
    weights = np.broadcast_to(weights_for(model, samples.image_weights) * model.power[:, None], k.shape[:2])
    arrays = {
        "": np.moveaxis(samples.data * undoing[..., None], 2, 0)[..., None],
        "_trajectory": k * samples.shape[::-1],
        "_weights": np.sqrt(weights / weights.max())[..., None],
        "_maps": np.moveaxis(maps, 3, 0),
    }
    for ending, values in arrays.items():  # BART's first dimension is our last
        own = path.with_stem(path.stem + ending)
        np.ascontiguousarray(values, np.complex64).tofile(destination.draft(own.with_suffix(".cfl")))
        destination.write(own.with_suffix(".hdr"), f"# Dimensions\n{' '.join(map(str, values.shape[::-1]))}\n".encode())
