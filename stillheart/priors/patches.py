"""Low-rank denoising of groups of similar patches. Bustin et al., Magn Reson Med 2019;81:102, section 2.2.2."""

from typing import Any

import numpy as np

from stillheart.compute import in_parallel, in_pieces, inlined, kernel
from stillheart.kernels.eigen import eigen
from stillheart.kernels.lanes import COMPLEXES, FLOATS, aligned_zeros, full, load_first, store
from stillheart.priors.prior import Prior


class Patches(Prior):
    """The rank of groups of similar patches, whose proximal map zeroes small singular values.

    With weight x step = 1/3, as in the paper, the threshold is the largest that noise of 1 gives a group.
    """

    def __init__(self, weight: float, patch: int = 5, window: int = 14, group: int = 40, stride: int = 5) -> None:
        self.weight, self._sizes = weight, (patch, window, group, stride)

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        (patch, _, group, _), self.calls = self._sizes, self.calls + 1
        of_noise = np.sqrt(np.minimum(patch, image.shape).prod()) + np.sqrt(group)
        return denoise_patches(image, np.sqrt(3 * self.weight * step) * of_noise, *self._sizes, self.calls - 1)


def patch_corners(size: int, patch: int, stride: int, offset: int = 0) -> np.ndarray:
    """Where reference patches start along one axis. The first and the last touch the edges."""
    return np.unique(np.arange(offset % stride - stride, size - patch + stride, stride).clip(0, size - patch))


def denoise_patches(
    image: np.ndarray, threshold: float, patch: int = 5, window: int = 14, group: int = 40, stride: int = 4,
    offset: int = 0,
) -> np.ndarray:  # fmt: skip
    """For each reference patch, stack the `group` patches within `window` / 2 voxels whose magnitudes are nearest,
    zero that matrix's singular values up to `threshold` (equation 11), and average all estimates (equation 8).

    image and result: (z, y, x), complex64. Reference patches lie `stride` apart, starting at `offset`. A voxel that no
    group covers is left as it is.
    """
    image = np.ascontiguousarray(image, np.complex64)
    sides = np.minimum(patch, image.shape)
    z, y, x = (
        patch_corners(n, side, stride if side == patch else side, offset)
        for n, side in zip(image.shape, sides, strict=True)
    )
    total, counts, guide = np.zeros_like(image), np.zeros(image.shape, np.float32), np.abs(image)

    def denoise_rows(rows: np.ndarray) -> None:
        corners = np.stack(np.meshgrid(z, rows, x, indexing="ij"), -1).reshape(-1, 3)
        _denoise(image, guide, corners, sides, window // 2, group, np.float32(threshold), total, counts)

    # Bands of rows are as wide as a group reaches, so that those of one parity never write to the same voxel.
    band = y // (window + patch)
    for parity in (0, 1):
        in_parallel(denoise_rows, [y[band == index] for index in np.unique(band) if index % 2 == parity])
    in_pieces(_average, total, counts, image)
    return total


def _average(total: np.ndarray, counts: np.ndarray, image: np.ndarray) -> None:
    total *= 1 / counts.clip(1)
    np.copyto(total, image, where=counts == 0)


@kernel("(f4[:, :, ::1], i8, i8, i8, i8[::1], i8[::1], i8, i8[::1])")
def _nearest_patches(guide: Any, z0: int, y0: int, x0: int, sides: Any, offsets: Any, reach: int, starts: Any) -> int:
    """Fill `starts` with the flat indices of the most similar patches, the reference first; return their number."""
    (depth, height, width), flat = guide.shape, guide.ravel()
    own, last_y, last_x = (
        (z0 * height + y0) * width + x0,
        min(y0 + reach, height - sides[1]),
        min(x0 + reach, width - sides[2]),
    )
    distances, best = aligned_zeros(4 * FLOATS), np.full(len(starts), np.inf, np.float32)
    best[0], starts[0], found = -1, own, 1
    for z in range(max(z0 - reach, 0), min(z0 + reach, depth - sides[0]) + 1):
        for y in range(max(y0 - reach, 0), last_y + 1, 4):
            for x in range(max(x0 - reach, 0), last_x + 1, FLOATS):
                # Four rows of candidates at a time, so that no sum waits for the one before it.
                first, count, rows = (z * height + y) * width + x, min(last_x + 1 - x, FLOATS), min(last_y + 1 - y, 4)
                second, third, fourth = min(1, rows - 1) * width, min(2, rows - 1) * width, (rows - 1) * width
                a, b, c, d = full(0), full(0), full(0), full(0)
                for offset in offsets:
                    at, value = first + offset, flat[np.uint64(own + offset)]
                    a += _squared(load_first(flat, at, count) - value)
                    b += _squared(load_first(flat, at + second, count) - value)
                    c += _squared(load_first(flat, at + third, count) - value)
                    d += _squared(load_first(flat, at + fourth, count) - value)
                for row, sums in enumerate((a, b, c, d)):
                    store(distances, row * FLOATS, sums)
                for row in range(rows):
                    for column in range(count):
                        distance, start = distances[row * FLOATS + column], first + row * width + column
                        if distance < best[-1] and start != own:
                            found = min(found + 1, len(best))
                            slot = found - 1
                            while best[slot - 1] > distance:
                                best[slot], starts[slot] = best[slot - 1], starts[slot - 1]
                                slot -= 1
                            best[slot], starts[slot] = distance, start
    return found


@inlined
def _squared(values: Any) -> Any:
    return values * values


@kernel("(c8[:, :, ::1], f4[:, :, ::1], i8[:, ::1], i8[::1], i8, i8, f4, c8[:, :, ::1], f4[:, :, ::1])")
def _denoise(
    image: Any, guide: Any, corners: Any, sides: Any, reach: int, group: int, threshold: float, total: Any, counts: Any
) -> None:
    _, height, width = image.shape
    offsets = np.array(
        [(a * height + b) * width + c for a in range(sides[0]) for b in range(sides[1]) for c in range(sides[2])]
    )
    source, sums, tally = image.ravel(), total.ravel(), counts.ravel()
    starts, found = np.empty((COMPLEXES, group), np.int64), np.empty(COMPLEXES, np.int64)
    patches = np.zeros((COMPLEXES, group, len(offsets)), np.complex64)
    grams = np.zeros((group, group, COMPLEXES), np.complex64)
    for first in range(0, len(corners), COMPLEXES):
        batch = corners[first : first + COMPLEXES]
        for n, (z, y, x) in enumerate(batch):
            found[n] = _nearest_patches(guide, z, y, x, sides, offsets, reach, starts[n])
            patches[n, found[n] :] = 0
            for p in range(found[n]):
                for v in range(len(offsets)):
                    patches[n, p, v] = source[np.uint64(starts[n, p] + offsets[v])]
            grams[:, :, n] = patches[n] @ patches[n].conj().T
        powers, vectors = eigen(grams)
        for n in range(len(batch)):
            kept = vectors[:, :, n][powers[:, n] > threshold**2]
            estimates = kept.T @ (kept.conj() @ patches[n]) if len(kept) else np.zeros_like(patches[n])
            for p in range(found[n]):
                for v in range(len(offsets)):
                    sums[np.uint64(starts[n, p] + offsets[v])] += estimates[p, v]
                    tally[np.uint64(starts[n, p] + offsets[v])] += 1
