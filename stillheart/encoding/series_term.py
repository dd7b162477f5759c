"""The data term of a series: each frame has readouts of its own."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stillheart.encoding.block import Block
from stillheart.encoding.data_term import weights_for
from stillheart.encoding.samples import Samples
from stillheart.encoding.signal_model import SignalModel
from stillheart.encoding.terms import Grid
from stillheart.errors import TooLittleData
from stillheart.kernels.rows import ChosenRows
from stillheart.kernels.vectors import inner
from stillheart.workers import HERE, Workers

_Blocks = list[tuple[Any, Block]]
_Loaded = list[tuple[Any, ChosenRows, Block]]


class Frames:
    """A signal model for each frame, set up once. No image is kept for a frame.

    A deformation is taken as the heart's translation, at a fifth of the cost. That suits small changes in the heart.
    """

    def __init__(
        self, samples: Samples, maps: Any, frame: np.ndarray, count: int, workers: Workers = HERE,
        grid: Grid | None = None, sample_weights: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        """`frame` (readout,) counts from 0 to `count`; `maps` is (z, y, x, coil), or shared with `workers`.

        Images lie on `grid`, which is by default that of the samples' own model. `sample_weights` (sample,), times
        each readout's weight, take the place of a frame's own W.
        """
        self.members, self.workers = [np.flatnonzero(frame == f) for f in range(count)], workers
        if min(map(len, self.members)) < 2:
            raise TooLittleData(f"the scan is too short to fill {count} bins; lower the counts in `binning`")
        self._layout, self._maps, self._grid = replace(samples, data=np.empty((len(frame), 0, 0))), maps, grid
        self._rigid, self._sample_weights = self._layout.rigid(), sample_weights

    @functools.cached_property
    def blocks(self) -> list[Any]:
        """Each frame's, kept with the workers."""
        alike = self._maps, self._grid, self._sample_weights
        return self.workers.each(lambda own: self.workers.keep(_blocks, self._rigid.subset(own), *alike), self.members)

    @property
    def summed_weights(self) -> np.ndarray:
        """(sample,): the sum of W over the readouts."""
        return np.sum([self.workers.run(_summed_weights, blocks) for blocks in self.blocks], axis=0)

    @property
    def noise_gain(self) -> float:
        """Of a frame's back-projection, for data of unit noise."""
        return float(np.mean([self.workers.run(_noise_gain, blocks) for blocks in self.blocks]))

    def subtract(self, images: np.ndarray, data: np.ndarray, rigid: bool = False) -> None:
        """In place: `data` less what `images` (frame, z, y, x) give, with the whole deformation unless `rigid`."""
        layout = self._rigid if rigid else self._layout

        def of_frame(f: int) -> None:
            chosen = self.members[f]
            data[chosen] -= self.workers.run(_predicted, layout.subset(chosen), self._maps, self._grid, images[f])

        self.workers.each(of_frame, range(len(images)))


@dataclass
class SeriesTerm:
    """sum_f 1/2 ||W_f^(1/2) (A_f (x_f - e_f) - y_f / unit)||^2, where y is what the images e leave of the data."""

    frames: Frames
    data: Any
    shape: tuple[int, ...]
    """Of x: respiratory, cardiac, z, y, x."""
    unit: float = 1
    explained: np.ndarray | None = None
    """e: (frame, z, y, x), in the same units as y; 0 by default."""
    used: np.ndarray | None = None
    """(readout,): those that the gradient counts, with the weights that they have among all. All by default."""

    def __post_init__(self) -> None:
        workers, pairs = self.frames.workers, zip(self.frames.blocks, self.frames.members, strict=True)
        self._loaded = workers.each(
            lambda pair: workers.keep(_together, pair[0], ChosenRows(self.data, pair[1])), pairs
        )

    def first_guess(self) -> np.ndarray:
        if self.explained is None:
            return np.zeros(self.shape, np.complex64)
        return (self.explained * np.float32(1 / self.unit)).reshape(self.shape)

    def frame_gradient(self, f: int, change: np.ndarray, scale: float) -> np.ndarray:
        """A_f^H W_f (A_f change - scale y_f)."""
        used = None if self.used is None else self.used[self.frames.members[f]]
        return self.frames.workers.run(_gradient, self._loaded[f], change, scale, used)

    def gradient_at(self, f: int, volume: np.ndarray) -> np.ndarray:
        """Return the gradient with respect to frame f, where that frame is `volume`."""
        return self.frame_gradient(f, self._change(f, volume), 1 / self.unit)

    def each_gradient(self, image: np.ndarray, visit: Callable[[np.ndarray, np.ndarray], Any]) -> list[Any]:
        def of_frame(item: tuple[int, np.ndarray]) -> Any:
            return visit(item[1], self.gradient_at(*item))

        return self.frames.workers.each(of_frame, enumerate(image.reshape(-1, *self.shape[2:])))

    def value(self, image: np.ndarray) -> float:
        run, volumes = self.frames.workers.run, enumerate(image.reshape(-1, *self.shape[2:]))
        return sum(run(_value, self._loaded[f], self._change(f, volume), 1 / self.unit) for f, volume in volumes)

    def _change(self, f: int, volume: np.ndarray) -> np.ndarray:
        return volume if self.explained is None else volume - np.float32(1 / self.unit) * self.explained[f]


def _model(samples: Samples, maps: np.ndarray | None, grid: Grid | None) -> SignalModel:
    return samples.model(maps) if grid is None else samples.model().on(grid, maps)


def _blocks(samples: Samples, maps: np.ndarray, grid: Grid | None, by_sample: np.ndarray | None) -> _Blocks:
    model = _model(samples, None, grid)
    weights = weights_for(model, samples.weights) if by_sample is None else np.outer(samples.shares, by_sample)
    return [(readouts, Block(*part, maps, weights[readouts])) for readouts, part in model.parts()]


def _together(blocks: _Blocks, data: ChosenRows) -> _Loaded:
    return [(readouts, data.subset(readouts), block) for readouts, block in blocks]


def _summed_weights(blocks: _Blocks) -> np.ndarray:
    return np.sum([np.square(block.root_weights).sum(0) for _, block in blocks], axis=0)


def _noise_gain(blocks: _Blocks) -> float:
    return float(np.sqrt(sum(block.noise_power() for _, block in blocks)))


def _gradient(loaded: _Loaded, image: np.ndarray, scale: float, used: np.ndarray | None) -> np.ndarray:
    change = image if image.any() else None  # as in every first iteration
    first, *others = (
        block.adjoint(block.residual(change, data, scale), None if used is None else used[readouts, None])
        for readouts, data, block in loaded
    )
    return sum(others, first)


def _value(loaded: _Loaded, image: np.ndarray, scale: float) -> float:
    return sum(inner(residual := block.residual(image, data, scale), residual) for _, data, block in loaded) / 2


def _predicted(samples: Samples, maps: np.ndarray, grid: Grid | None, image: np.ndarray) -> np.ndarray:
    return _model(samples, maps, grid).forward(image)
