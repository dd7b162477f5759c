"""A scan's readouts sorted into frames, each with its own encoding operator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stillheart.encoding.operators import NonCartesianOperator
from stillheart.encoding.rows import ChosenRows
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Indexable
from stillheart.errors import StillheartError
from stillheart.solvers.sense import inner
from stillheart.workers import HERE, Workers

Frames = Callable[[int], np.ndarray]
"""The image of each frame, made when it is asked for."""
_Term = tuple[NonCartesianOperator, ChosenRows]


class BinnedData:
    """The data terms 1/2 ||W_f^(1/2) (A_f x_f - y_f)||^2 of the frames f. No image is kept for a frame."""

    def __init__(
        self, samples: Samples, maps: np.ndarray, frame: np.ndarray, count: int, workers: Workers = HERE
    ) -> None:
        """`frame` (readout,) counts from 0 to `count`; `maps` is (*samples.shape, coil), or shared with `workers`."""
        self.members, self.workers = [np.flatnonzero(frame == f) for f in range(count)], workers
        if min(map(len, self.members)) < 2:
            raise StillheartError(f"the scan is too short to fill {count} bins; lower the counts in `binning`")
        layout = replace(samples, data=np.empty((len(frame), 0, 0)))
        self._operators = workers.each(
            lambda chosen: workers.keep(NonCartesianOperator, layout.subset(chosen), maps), self.members
        )

    @property
    def noise_gain(self) -> float:
        """Of a frame's back-projection, for data of unit noise."""
        return float(np.mean([self.workers.run(getattr, operator, "noise_gain") for operator in self._operators]))

    def with_data(self, data: Indexable) -> "LoadedData":
        """For many passes over the same `data`, each frame's part of which is laid beside its operator."""
        parts = [ChosenRows(data, chosen) for chosen in self.members]
        pairs = zip(self._operators, parts, strict=True)
        return LoadedData(self.workers.each(lambda pair: self.workers.keep(_together, *pair), pairs), self.workers)

    def unexplained(self, data: Indexable, images: np.ndarray, out: np.ndarray) -> np.ndarray:
        """y_f - A_f x_f for `images` (frame, z, y, x), written into `out`, which is shaped like `data`."""
        jobs = zip(self._operators, images, strict=True)
        predictions = self.workers.in_turn(lambda job: self.workers.run(_prediction, *job), jobs)
        for chosen, predicted in zip(self.members, predictions, strict=True):
            out[chosen] = data[chosen] - predicted
        return out


@dataclass
class LoadedData:
    terms: list[Any]
    """Each frame's operator and data, wherever they are kept."""
    workers: Workers

    def gradient(self, gain: float, f: int, image: np.ndarray) -> np.ndarray:
        """A_f^H W_f (A_f x - gain y_f), for an image x (z, y, x)."""
        return self.workers.run(_gradient, self.terms[f], gain, image)

    def best_gain(self, explained: Frames, changes: Frames) -> float:
        """argmin_a sum_f ||W_f^(1/2) (A_f (e_f + a d_f) - y_f)||^2, for images e = `explained` and d = `changes`."""
        products = self.workers.each(
            lambda f: self.workers.run(_products, self.terms[f], explained(f), changes(f)), range(len(self.terms))
        )
        along, power = np.sum(products, axis=0)
        return float(along / (power or 1))


def _together(operator: NonCartesianOperator, data: ChosenRows) -> _Term:
    return operator, data


def _misfit(term: _Term, gain: float, image: np.ndarray) -> np.ndarray:
    operator, misfit = term[0], term[1][:]
    floats = misfit.view(np.float32)
    floats *= (np.float32(-gain) * operator.root_weights)[..., None]
    return operator.forward(image, add_to=misfit)


def _gradient(term: _Term, gain: float, image: np.ndarray) -> np.ndarray:
    return term[0].adjoint(_misfit(term, gain, image))


def _products(term: _Term, explained: np.ndarray, change: np.ndarray) -> tuple[float, float]:
    changed = term[0].forward(change)
    return -inner(changed, _misfit(term, 1, explained)), inner(changed, changed)


def _prediction(operator: NonCartesianOperator, image: np.ndarray) -> np.ndarray:
    data, root = operator.forward(image), operator.root_weights
    data *= np.divide(1, root, out=np.zeros_like(root), where=root > 0)[..., None]
    return data
