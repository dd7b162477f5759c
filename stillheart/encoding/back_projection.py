"""Weighted adjoints of a signal model over a whole scan, a part at a time, so that its data are never copied."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stillheart.encoding.block import Block
from stillheart.encoding.fourier import middle
from stillheart.encoding.signal_model import Readouts, SignalModel
from stillheart.encoding.trajectory import Indexable
from stillheart.kernels.rows import ChosenRows
from stillheart.kernels.vectors import added
from stillheart.workers import Workers

_Box = tuple[slice, ...]
_PART_SAMPLES = 9_000_000  # about 1 GB with eight coils


def back_projection(model: SignalModel, data: Indexable, weights: np.ndarray, workers: Workers) -> np.ndarray:
    """Return A^H W y, (z, y, x), for `weights` W (readout, sample)."""
    return model.summed(_adjoint, data, weights, workers=workers, most_samples=_PART_SAMPLES)[0]


def residual_back_projections(
    model: SignalModel, data: Indexable, weights: np.ndarray, image: np.ndarray, gains: np.ndarray,
    boxes: Sequence[_Box], workers: Workers,
) -> Sequence[np.ndarray]:  # fmt: skip
    """Return A^H g W (y - A x) for the `image` x, and each row g of `gains` (row, readout) over its own box."""
    maps, shared = workers.share(model.maps), workers.share(image)

    def of_part(item: tuple[Readouts, tuple[Any, ...]]) -> list[np.ndarray]:
        chosen = np.arange(len(weights))[item[0]]
        rows = ChosenRows(data, chosen)
        return workers.run(_residual_adjoints, item[1], maps, weights[chosen], rows, shared, gains[:, chosen], boxes)

    return functools.reduce(added, workers.in_turn(of_part, model.parts(_PART_SAMPLES)))


def _adjoint(block: Block, _: np.ndarray, data: Indexable) -> list[np.ndarray]:
    return [block.adjoint(data[:], block.root_weights)]


def _residual_adjoints(
    part: tuple[Any, ...], maps: np.ndarray, weights: np.ndarray, data: Indexable, image: np.ndarray,
    gains: np.ndarray, boxes: Sequence[_Box],
) -> list[np.ndarray]:  # fmt: skip
    trajectory, grid, terms = part
    block, last = Block(trajectory, grid, terms, maps, weights), middle(grid.shape, grid.shape)
    residual, images = block.residual(image, data), []
    for row, box in zip(gains, boxes, strict=True):
        if box != last:
            del block  # so that there are never two
            block, last = Block(trajectory, grid.within(box), terms, np.ascontiguousarray(maps[box]), weights), box
        images.append(block.adjoint(residual, -row[:, None]))
    return images
