"""The interface of a prior, and finding one by name."""

import copy
import functools
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator

from stillheart.compute import in_parallel
from stillheart.errors import StillheartError, did_you_mean
from stillheart.spelling import as_known

ENTRY_POINT_GROUP = "stillheart.priors"


class Prior:
    """R(x) = weight x a penalty. In a chain, images are scaled so that their noise is about 1.

    A denoiser is a prior too: `prox` removes noise of about `weight` x `step`. Copies may run in several threads.
    """

    is_temporal: ClassVar[bool] = False
    """Whether it takes a series (respiratory, cardiac, z, y, x), and not one image (z, y, x)."""

    calls = 0
    """Priors that vary from call to call, so that no pattern builds up, count them here."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        """argmin_x 1/2 ||x - image||^2 + step R(x), complex64. It may overwrite `image`, and the caller the result."""
        raise NotImplementedError

    def value(self, image: np.ndarray) -> float:
        """R(x). A denoiser has no known penalty, so it adds nothing to a reported objective."""
        return 0.0

    def variant(self, factor: float, calls: int) -> Self:
        """A copy with `factor` times the weight, for another image."""
        other = copy.copy(self)
        other.weight, other.calls = self.weight * factor, calls
        return other

    def __call__(self, image: np.ndarray, step: float) -> np.ndarray:
        return self.prox(image, step)


class EachFrame(Prior):
    """sum_f R(x_f) for a `spatial` prior R, and then any `temporal` ones. Their proximal maps are taken in turn."""

    is_temporal = True

    def __init__(self, spatial: Prior, *temporal: Prior) -> None:
        self.weight, self._spatial, self._temporal = 1.0, spatial, temporal

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        def denoise(frame: np.ndarray) -> None:
            frame[...] = self._spatial.variant(1, self.calls).prox(frame, step)

        in_parallel(denoise, image.reshape(-1, *image.shape[2:]))
        self.calls += 1
        return functools.reduce(lambda series, prior: prior.prox(series, step), self._temporal, image)

    def value(self, image: np.ndarray) -> float:
        spatial = sum(map(self._spatial.value, image.reshape(-1, *image.shape[2:])))
        return spatial + sum(prior.value(image) for prior in self._temporal)


def prior_names() -> list[str]:
    return sorted(_entry_points())


def find_prior(name: str) -> type[Prior]:
    """The class that an installed package offers under this name."""
    if name not in _entry_points():
        raise StillheartError(f"there is no prior {name[:60]!r}{did_you_mean(name, prior_names())}")
    try:
        found = _entry_points()[name].load()
    except Exception as error:
        raise StillheartError(f"the prior {name!r} failed to load: {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Prior)):
        raise StillheartError(f"the entry point {name!r} is not a subclass of stillheart.priors.Prior")
    return found


@functools.cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def _checked(name: str, is_series: bool) -> str:
    try:
        is_temporal = find_prior(name := as_known(name, prior_names())).is_temporal
    except StillheartError as error:
        raise ValueError(str(error)) from None
    if is_temporal and not is_series:
        raise ValueError("it works along time, so only `cine` and `motion_resolved` take it")
    return name


PriorName = Annotated[str, AfterValidator(lambda name: _checked(name, is_series=False))]
SeriesPriorName = Annotated[str, AfterValidator(lambda name: _checked(name, is_series=True))]
