"""Total variation along the cardiac cycle and the breath."""

from typing import Any

import numpy as np

from stillheart.compute import kernel, over_range
from stillheart.priors.prior import Prior

_BLOCK = 48  # voxels whose frames and duals stay in the cache together


class TemporalVariation(Prior):
    """weight x ||D_c x||_1 + respiratory x ||D_r x||_1, with differences along the beat, cyclic, and the breath."""

    is_temporal = True

    def __init__(self, weight: float, respiratory: float = 0) -> None:
        self.weight, self._respiratory = weight, respiratory

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        shrink_temporal_variation(image, step * self.weight, step * self._respiratory)
        return image

    def value(self, image: np.ndarray) -> float:
        beat, breath = (np.abs(d).sum(dtype=float) for d in (image - np.roll(image, 1, 1), np.diff(image, axis=0)))
        return float(self.weight * beat + self._respiratory * breath)


def shrink_temporal_variation(frames: np.ndarray, cardiac: float, respiratory: float, iterations: int = 12) -> None:
    """In place, x <- argmin_u 1/2 ||u - x||^2 + cardiac ||D_c u||_1 + respiratory ||D_r u||_1, with D_c cyclic.

    frames: contiguous (respiratory, cardiac, ...), complex64. Voxels do not interact, so the dual variables exist for
    one block at a time and cost no memory. Fast gradient projection: Beck and Teboulle, IEEE TIP 2009;18:2419.
    """
    flat = frames.reshape(*frames.shape[:2], -1)
    weights = np.array([cardiac, respiratory * (len(frames) > 1)], np.float32)
    over_range(_shrink, flat.shape[2], flat, weights, iterations, least=_BLOCK)


@kernel("(f4[:, ::1], f4[:, :, ::1], i8[:, ::1], f4[:, ::1])")
def _primal(noisy: Any, dual: Any, before: Any, image: Any) -> None:
    for frame in range(len(noisy)):
        out, given = image[frame], noisy[frame]
        a, b, c, d = dual[0, frame], dual[0, before[0, frame]], dual[1, frame], dual[1, before[1, frame]]
        for v in range(len(out)):
            out[v] = given[v] + a[v] - b[v] + c[v] - d[v]


@kernel("(i8, i8, c8[:, :, ::1], f4[::1], i8)")
def _shrink(start: int, stop: int, frames: Any, weights: Any, iterations: int) -> None:
    breaths, phases = frames.shape[:2]
    count, index = breaths * phases, np.arange(breaths * phases)
    # Breathing is not cyclic: the last bin is its own successor, so its dual stays 0 for the first bin to read.
    after = np.stack(
        (index - index % phases + (index + 1) % phases, np.where(index + phases < count, index + phases, index))
    )
    before = np.stack((index - index % phases + (index - 1) % phases, (index - phases) % count))
    noisy, image = np.zeros((count, 2 * _BLOCK), np.float32), np.empty((count, 2 * _BLOCK), np.float32)
    step = np.float32(1 / (8 if weights[1] > 0 else 4))
    for first in range(start, stop, _BLOCK):
        width = min(_BLOCK, stop - first)
        for frame in range(count):
            for v in range(width):
                value = frames[frame // phases, frame % phases, first + v]
                noisy[frame, v], noisy[frame, _BLOCK + v] = value.real, value.imag
        dual, ahead = np.zeros((2, count, 2 * _BLOCK), np.float32), np.zeros((2, count, 2 * _BLOCK), np.float32)
        for iteration in range(iterations):
            _primal(noisy, ahead, before, image)
            carry = np.float32(iteration / (iteration + 3))
            for axis in range(2):
                radius = weights[axis]
                for frame in range(count if radius > 0 else 0):
                    here, there = image[frame], image[after[axis, frame]]
                    old, new = dual[axis, frame], ahead[axis, frame]
                    for v in range(_BLOCK):
                        w = v + _BLOCK
                        real, imaginary = new[v] + step * (there[v] - here[v]), new[w] + step * (there[w] - here[w])
                        scale = radius / max(radius, np.sqrt(real * real + imaginary * imaginary))
                        real, imaginary = real * scale, imaginary * scale
                        new[v], new[w] = real + carry * (real - old[v]), imaginary + carry * (imaginary - old[w])
                        old[v], old[w] = real, imaginary
        _primal(noisy, dual, before, image)
        for frame in range(count):
            for v in range(width):
                frames[frame // phases, frame % phases, first + v] = complex(image[frame, v], image[frame, _BLOCK + v])
