"""Slices that were acquired one by one, and so differ in brightness."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_SMOOTH_SLICES = 3  # anatomy and coils change the level over more than these
_NOTICEABLE = 0.03


def at_one_brightness(cine: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """Return volumes (z, y, x) without the steps in level from slice to slice, or as they are if they have none."""
    sparse = cine[0][:, :: cine[0].shape[1] // 48 + 1, :: cine[0].shape[2] // 48 + 1].reshape(len(cine[0]), -1)
    is_tissue = np.minimum(sparse[1:], sparse[:-1]) > 0.5 * sparse.mean()
    pairs = zip(sparse[1:], sparse[:-1], is_tissue, strict=True)
    levels = np.cumsum([0, *(np.median(np.log(a[own] / b[own])) if own.any() else 0 for a, b, own in pairs)])
    steps = levels - ndimage.gaussian_filter1d(levels, _SMOOTH_SLICES, mode="reflect")
    if np.median(np.abs(steps)) < _NOTICEABLE:
        return cine
    return [volume * np.exp(-steps, dtype=np.float32)[:, None, None] for volume in cine]
