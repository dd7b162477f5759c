"""The solvers of earlier releases, which took any function as a prior and returned a plain image."""

import itertools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from stillheart.encoding.data_term import Quadratic
from stillheart.kernels.rows import ChosenRows
from stillheart.kernels.vectors import inner as inner
from stillheart.kernels.vectors import norm as norm
from stillheart.priors import Prior, TemporalComponents
from stillheart.recon.frames import Frames, SeriesTerm
from stillheart.recon.prost import ProstMethod as ProstMethod
from stillheart.recon.series import Penalties as Penalties
from stillheart.solvers import fista as todays
from stillheart.solvers.admm import admm
from stillheart.solvers.conjugate_gradients import ConjugateGradients as ConjugateGradients
from stillheart.solvers.conjugate_gradients import conjugate_gradients
from stillheart.solvers.result import Progress as Progress
from stillheart.workers import HERE, Workers

Proximal = Callable[[np.ndarray, float], np.ndarray]
safe_step, next_momentum = todays.safe_step, todays.next_momentum


class _Given(Quadratic):
    def __init__(self, encoding: Any) -> None:
        self._normal, self.back_projection = encoding.normal, encoding.back_projection
        self.curvature = encoding.curvature if isinstance(encoding, Quadratic) else getattr(encoding, "crowding", None)

    def normal(self, image: np.ndarray) -> np.ndarray:
        return image.copy() if (result := self._normal(image)) is image else result


class _Function(Prior):
    def __init__(self, proximal: Proximal) -> None:
        self._proximal = proximal

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        return self._proximal(image, step)


def fista(
    encoding: Any, proximal: Proximal, iterations: int, start: Any = None, progress: Progress | None = None
) -> np.ndarray:
    return todays.fista(_Given(encoding), _Function(proximal), iterations, start, progress).image


def gradient_at(image: np.ndarray, encoding: Any) -> np.ndarray:
    return _Given(encoding).gradient(image)


def sense(encoding: Any, iterations: int = 5, penalty: float = 0.0, progress: Progress | None = None) -> np.ndarray:
    return conjugate_gradients(encoding, iterations, penalty, progress).image


def prost(
    encoding: Any, denoise: Callable[[np.ndarray, int], np.ndarray], penalty: float = 0.3, outer_iterations: int = 4,
    inner_iterations: int = 4, dual_step: float = 0.1, start: Any = None, progress: Progress | None = None,
) -> np.ndarray:  # fmt: skip
    calls = itertools.count()
    prior = _Function(lambda image, _: denoise(image, next(calls)))
    options: dict[str, Any] = {"penalty": penalty, "inner_iterations": inner_iterations, "dual_step": dual_step}
    return admm(encoding, prior, outer_iterations, start, progress, **options).image


def descend(
    frames: np.ndarray, gradient_of: Callable[[int, np.ndarray], np.ndarray], penalties: Penalties, iterations: int,
    progress: Callable[[float], None], shrink: Any = None, workers: Workers = HERE,
) -> None:  # fmt: skip
    def each_gradient(series: np.ndarray, visit: Callable[..., Any]) -> list[Any]:
        volumes = enumerate(series.reshape(-1, *series.shape[2:]))
        return workers.each(lambda item: visit(item[1], gradient_of(*item)), volumes)

    def own(series: np.ndarray, step: float) -> np.ndarray:
        shrink(series := Penalties(0, 0, penalties.spatial).on_frames().prox(series, step), step)
        return series

    term: Any = SimpleNamespace(each_gradient=each_gradient, first_guess=lambda: frames)
    prior = _Function(own) if shrink else penalties.on_frames()
    frames[...] = todays.fista(term, prior, iterations, None, lambda _, step: progress(step)).image


def shrink_components(cine: np.ndarray, weight: float) -> None:
    TemporalComponents(weight).prox(cine[None], 1)


class BinnedData(Frames):
    def with_data(self, data: Any) -> "LoadedData":
        return LoadedData(self, data)

    def unexplained(self, data: Any, images: np.ndarray, out: np.ndarray) -> np.ndarray:
        out[...] = data[:]
        self.subtract(images, out)
        return out


class LoadedData:
    def __init__(self, frames: Frames, data: ChosenRows) -> None:
        self._term = SeriesTerm(frames, data, ())

    def gradient(self, gain: float, f: int, image: np.ndarray) -> np.ndarray:
        return self._term.frame_gradient(f, image, gain)

    def best_gain(self, explained: Callable[[int], np.ndarray], changes: Callable[[int], np.ndarray]) -> float:
        frames = range(len(self._term.frames.members))
        along = -sum(inner(changes(f), self.gradient(1, f, explained(f))) for f in frames)
        return along / (sum(inner(changes(f), self.gradient(0, f, changes(f))) for f in frames) or 1)
