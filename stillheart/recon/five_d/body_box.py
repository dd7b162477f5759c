"""The part of the field of view that holds the body."""

import numpy as np
from scipy import ndimage

from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples

BOX_MATRIX = 48
_MARGIN_MM = 12


def body_box(samples: Samples) -> tuple[slice, ...]:
    """All of z, which keeps a stack's partitions on the grid, and as much of y and x as holds signal."""
    coarse = CoarseGridding(samples, float(samples.fov_mm.max()) / BOX_MATRIX)
    image = ndimage.uniform_filter(root_sum_of_squares(coarse.images()), 2)
    floor = np.percentile(image, 10)
    body = image > floor + 0.05 * (np.percentile(image, 99.5) - floor)
    box = [slice(0, samples.shape[0])]
    for axis, others in ((1, (0, 2)), (2, (0, 1))):
        filled, size = np.flatnonzero(body.any(others)), samples.shape[axis]
        cells = image.shape[axis]
        ends = (filled[[0, -1]] - cells // 2) * size / cells + size // 2 if len(filled) else (0, size)
        margin = _MARGIN_MM / samples.voxel_mm[2 - axis]
        box.append(slice(max(int(ends[0] - margin), 0), min(int(ends[1] + margin) + 1, size)))
    return tuple(box)
