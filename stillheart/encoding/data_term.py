"""How far an image is from explaining the data, as every solver sees it."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from stillheart.compute import in_pieces
from stillheart.encoding.block import Block
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.density import preconditioner
from stillheart.encoding.signal_model import SignalModel
from stillheart.kernels.vectors import added, inner
from stillheart.workers import HERE, Workers

_MODEL_ERROR = 0.015  # of the bright tissue: what motion and imperfect maps add, however little noise there is


class Quadratic:
    """f(x) = 1/2 <x, N x> - Re <x, b> + c, for images x (z, y, x), where N is nowhere far above the identity."""

    back_projection: np.ndarray
    """b."""
    constant = 0.0
    """c."""
    noise_gain = 0.0
    """The standard deviation of b for data of unit noise."""
    curvature: np.ndarray | None = None
    """(z, y, x), at least 1: how far N's diagonal is above the usual. Such voxels take shorter steps."""

    def normal(self, image: np.ndarray) -> np.ndarray:
        """N x, as a new array."""
        raise NotImplementedError

    def value(self, image: np.ndarray) -> float:
        return inner(image, self.normal(image)) / 2 - inner(image, self.back_projection) + self.constant

    def gradient(self, image: np.ndarray) -> np.ndarray:
        """N x - b, over `curvature`."""
        return self._gradient_from(self.normal(image), self.back_projection)

    def _gradient_from(self, product: np.ndarray, less: np.ndarray) -> np.ndarray:
        in_pieces(operator.isub, product, less)
        if self.curvature is not None:
            in_pieces(lambda part, curvature: operator.imul(part, 1 / curvature), product, self.curvature)
        return product

    def each_gradient(self, image: np.ndarray, visit: Callable[[np.ndarray, np.ndarray], Any]) -> list[Any]:
        """`visit(volume, its gradient)` for each volume of the unknown. A still image has one."""
        return [visit(image, self.gradient(image))]

    def first_guess(self) -> np.ndarray:
        return self.back_projection / (np.float32(1) if self.curvature is None else self.curvature)

    def normalise(self, noise_sigma: float) -> np.float32:
        """Scale the data, whose samples have this noise, so that b has noise of about 1. Returns the old unit."""
        unit = np.float32(noise_scale(self.back_projection, noise_sigma * self.noise_gain))
        self.back_projection *= 1 / unit
        self.constant /= float(unit) ** 2
        return unit


class DataTerm(Quadratic):
    """1/2 ||W^(1/2) (A x - y)||^2, so that N = A^H W A and b = A^H W y."""

    def __init__(
        self, model: SignalModel, data: np.ndarray, readout_weights: np.ndarray | None = None,
        weights: np.ndarray | None = None, workers: Workers = HERE, curvature: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        """y is (readout, sample, coil). By default W, `weights`, is `weights_for` the `readout_weights` (readout,).

        The `curvature` of a model with much the same motion spares working it out.
        """
        every = weights_for(model, readout_weights) if weights is None else weights
        self.back_projection = self._set_up(model, data, every, workers, curvature)

    def _set_up(
        self, model: SignalModel, data: np.ndarray, weights: np.ndarray, workers: Workers,
        curvature: np.ndarray | None, start: np.ndarray | None = None,
    ) -> np.ndarray:  # fmt: skip
        """One pass over the data. Returns b, or with a `start` x0 the gradient N x0 - b."""
        maps, start = workers.share(model.maps), None if start is None else workers.share(start)
        self._workers, self._blocks = workers, list[Any]()

        def prepared(item: Any) -> tuple[Any, list[np.ndarray]]:
            block = workers.keep(Block, *item[1], maps, weights[item[0]])
            return block, workers.run(_summary, block, data[item[0]], curvature is None, start)

        totals: list[np.ndarray] = []
        for block, summary in workers.in_turn(prepared, model.parts()):
            self._blocks.append(block)
            totals = added(totals, summary) if totals else summary
        self.noise_gain, self.constant = math.sqrt(totals[1][0]), float(totals[1][1])
        self.curvature = mean_curvature(totals[2], len(self._blocks)) if curvature is None else curvature
        return totals[0]

    def normal(self, image: np.ndarray) -> np.ndarray:
        parts = self._workers.in_turn(lambda block: [self._workers.run(Block.normal, block, image)], self._blocks)
        return np.require(functools.reduce(added, parts)[0], requirements="W")


def weights_for(model: SignalModel, readout_weights: np.ndarray | None = None) -> np.ndarray:
    """W (readout, sample or 1) that makes A^H W A nearly the identity. Faint readouts count for less."""
    power = model.power.astype(np.float32)
    if np.abs(power - 1).max() < 1e-3:
        return preconditioner(model.trajectory, model.grid.shape, readout_weights)
    shares = (1 if readout_weights is None else readout_weights) * power / power.mean()
    return preconditioner(model.trajectory, model.grid.shape, shares) / power.clip(1e-12)[:, None]


def mean_curvature(total: np.ndarray, blocks: int) -> np.ndarray | None:
    """From the sum of the blocks' own. None if it is nowhere above 1."""
    return np.maximum(total / np.float32(blocks), 1) if total.max() > 1.01 * blocks else None


def noise_scale(image: np.ndarray, noise_sigma: float) -> float:
    """The level below which detail in `image` means nothing: its noise, and a share of its bright tissue."""
    bright = float(np.percentile(np.abs(image.ravel()[:: image.size // 200_000 * 2 + 1]), 99))
    return float(np.hypot(noise_sigma, _MODEL_ERROR * bright)) or 1.0


def _summary(block: Block, data: np.ndarray, with_curvature: bool, start: np.ndarray | None) -> list[np.ndarray]:
    energy = np.square(root_sum_of_squares(data) * block.root_weights).sum(dtype=float)
    image = block.adjoint(data, block.root_weights) if start is None else block.normal(start, data)
    sums = [image, np.array([block.noise_power(), energy / 2])]
    return [*sums, block.curvature()] if with_curvature else sums
