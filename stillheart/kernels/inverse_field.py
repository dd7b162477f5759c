"""The displacement field that undoes another."""

import numpy as np
from scipy import ndimage


def inverted(field: np.ndarray, node_spacing: np.ndarray) -> np.ndarray:
    """v with v(r) = -u(r - v(r)), which undoes u. Both are (3, z, y, x), in the units of `node_spacing` (x, y, z)."""
    inverse, place = -field, np.indices(field.shape[1:], np.float32)
    for _ in range(4):
        source = place - (inverse / node_spacing.reshape(3, 1, 1, 1))[::-1]
        inverse = -np.stack([ndimage.map_coordinates(part, source, order=1, mode="nearest") for part in field])
    return inverse
