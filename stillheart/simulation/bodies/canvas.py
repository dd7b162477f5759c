"""Voxels that shapes are painted on in order, each over the last."""

import itertools
from collections.abc import Callable

import numpy as np

from stillheart.anatomy.parts import Part
from stillheart.simulation.bodies.tissues import Tissue

Box = tuple[slice, ...]
Bend = Callable[[np.ndarray, np.ndarray, np.ndarray], list[np.ndarray]]


class Canvas:
    """With `values` for the tissues it makes an `image` with partial volumes. Else `tissues` and `parts`."""

    def __init__(
        self, shape: tuple[int, ...], centre_mm: np.ndarray, steps_mm: np.ndarray, bend: Bend, bend_mm: float,
        values: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        """Voxel N // 2 is at `centre_mm`, and `steps_mm` (3, 3) lead to the next along z, y, x.

        `bend` gives the place in the layout that each voxel shows, which is at most `bend_mm` from its own.
        """
        self._centre_mm, self._to_index, self._bend_mm, self._values = (
            centre_mm,
            np.linalg.inv(steps_mm),
            bend_mm,
            values,
        )
        self.edge_mm = float(np.linalg.norm(steps_mm, axis=1).min())
        indices = np.ix_(*(np.arange(n, dtype=np.float32) - n // 2 for n in shape))
        x, y, z = (
            np.float32(at) + sum(index * np.float32(step) for index, step in zip(indices, steps, strict=True) if step)
            for at, steps in zip(centre_mm, steps_mm.T, strict=True)
        )
        self.place = [np.broadcast_to(part, shape) for part in bend(np.asarray(x), np.asarray(y), np.asarray(z))]
        self.image = np.zeros(shape if values is not None else 0, np.complex64)
        self.tissues, self.parts = np.zeros((2, *(shape if values is None else (0,))), np.uint8)

    def box(self, centre_mm: np.ndarray, reach_mm: np.ndarray | float) -> Box | None:
        """The voxels that may show anything within `reach_mm` of a place, along each axis of the layout."""
        middle = (centre_mm - self._centre_mm) @ self._to_index + np.array(self.place[0].shape) // 2
        half = np.linalg.norm((reach_mm + self._bend_mm + self.edge_mm + np.zeros(3))[:, None] * self._to_index, axis=0)
        low, high = np.ceil(middle - half).astype(int).clip(0), np.minimum(middle + half + 1, self.place[0].shape)
        return tuple(map(slice, low, high.astype(int))) if (low < high.astype(int)).all() else None

    def offsets(self, box: Box, centre_mm: np.ndarray) -> np.ndarray:
        """(z, y, x, 3)."""
        return np.stack([part[box] for part in self.place], -1) - centre_mm.astype(np.float32)

    def paint(
        self, tissue: Tissue, depth_mm: np.ndarray, box: Box = (), thickness_mm: float = np.inf,
        part: Part | None = Part.NONE,
    ) -> None:  # fmt: skip
        """Where `depth_mm` is positive. With None for `part`, the voxels keep theirs."""
        if self._values is None:
            np.copyto(self.tissues[box], np.uint8(tissue), where=(inside := depth_mm > 0))
            if part is not None:
                np.copyto(self.parts[box], np.uint8(part), where=inside)
        else:
            cover = np.clip(depth_mm / self.edge_mm + 0.5, 0, 1).astype(np.float32)
            cover *= np.float32(min(thickness_mm / self.edge_mm, 1))
            self.image[box] += cover * (self._values[tissue] - self.image[box])

    def solid(
        self, tissue: Tissue, centre_mm: np.ndarray, shape: np.ndarray, radius_mm: float, part: Part | None = Part.NONE
    ) -> None:
        """As `depth_in` takes it."""
        if box := self.box(centre_mm, radius_mm + np.linalg.norm(shape, axis=0)):
            depth_mm = depth_in(self.offsets(box, centre_mm), shape.astype(np.float32), radius_mm)
            self.paint(tissue, depth_mm, box, 2 * radius_mm or np.inf, part)

    def tube(
        self, tissue: Tissue, points_mm: np.ndarray, radii_mm: np.ndarray | float, part: Part | None = Part.NONE
    ) -> None:
        """Along a line (point, 3), with a radius at each point. Its segments are joined before they are painted."""
        radii_mm = radii_mm + np.zeros(len(points_mm))
        low, high = points_mm.min(0), points_mm.max(0)
        if not (whole := self.box((low + high) / 2, np.sqrt(3) * (high - low) / 2 + radii_mm.max())):
            return
        depth_mm = np.full(self.place[0].shape, -np.inf, np.float32) if len(points_mm) > 2 else None
        for (start, stop), (first, last) in zip(
            itertools.pairwise(points_mm), itertools.pairwise(radii_mm), strict=True
        ):
            span = (stop - start).astype(np.float32)
            if box := self.box((start + stop) / 2, np.linalg.norm(span) / 2 + max(first, last)):
                offset = self.offsets(box, start)
                along = (offset @ span / max(span @ span, 1e-9)).clip(0, 1)
                own = np.float32(first) + along * np.float32(last - first) - length(offset - along[..., None] * span)
                if depth_mm is None:
                    return self.paint(tissue, own, box, part=part)
                np.maximum(depth_mm[box], own, out=depth_mm[box])
        if depth_mm is not None:
            self.paint(tissue, depth_mm[whole], whole, part=part)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...a,...a->...", vectors, vectors))


def depth_in(offset: np.ndarray, shape: np.ndarray, radius_mm: float = 0) -> np.ndarray:
    """Of points (..., 3) inside a tube about the span +-shape[0], or else an ellipsoid with semi-axes `shape`."""
    along = offset @ (shape / np.square(shape).sum(1, keepdims=True)).T
    if radius_mm:
        return radius_mm - length(offset - along.clip(-1, 1) * shape[0])
    level = length(along) + 1e-6
    return (1 - level) * level / (length(along / np.linalg.norm(shape, axis=1)) + 1e-8)
