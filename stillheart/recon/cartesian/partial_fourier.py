"""Filling the side of k-space that partial Fourier or an asymmetric echo leaves out."""

import numpy as np

from stillheart.encoding.fourier import to_image, to_kspace

_LEAST_OVERSCAN = 3  # lines beyond the centre


def is_one_sided(first: int, last: int, size: int) -> bool:
    """Whether indices `first` to `last` pass the centre, and stop well short of one edge."""
    short, long = sorted((size // 2 - first, last - size // 2))
    return short >= _LEAST_OVERSCAN and long - short > max(4, 0.05 * size)


def pocs(images: np.ndarray, extents: list[tuple[int, int]], iterations: int = 10) -> np.ndarray:
    """Images (z, y, x, coil), complex64, whose k-space is kept within `extents` and estimated outside.

    `extents` are the first and last acquired index along z, y, x. By turns, x <- Re(x conj(p)) p with p the phase of
    the symmetric middle of k-space, and the acquired samples are put back. Haacke et al., J Magn Reson 1991;92:126.
    """
    axes = [axis for axis, extent in enumerate(extents) if is_one_sided(*extent, images.shape[axis])]
    if not axes:
        return images
    window, known = np.ones((1, 1, 1), np.float32), np.ones((1, 1, 1), bool)
    for axis in axes:
        (first, last), size = extents[axis], images.shape[axis]
        index = np.arange(size).reshape([-1 if other == axis else 1 for other in range(3)])
        reach = min(size // 2 - first, last - size // 2) + 1
        window = window * np.cos(np.pi / 2 * ((index - size // 2) / reach).clip(-1, 1)).astype(np.float32) ** 2
        known = known & (index >= first) & (index <= last)
    result = np.empty_like(images)
    for coil in range(images.shape[3]):
        image = images[..., coil]
        acquired = to_kspace(image, axes)
        phase = np.exp(1j * np.angle(to_image(acquired * window, axes)))
        for _ in range(iterations):
            image = to_image(np.where(known, acquired, to_kspace((image * phase.conj()).real * phase, axes)), axes)
        result[..., coil] = image
    return result
