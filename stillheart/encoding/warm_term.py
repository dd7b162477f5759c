"""The data term for a solve that goes on from an earlier image."""

import functools

import numpy as np

from stillheart.encoding.data_term import DataTerm, noise_scale
from stillheart.encoding.signal_model import SignalModel
from stillheart.workers import HERE, Workers


class WarmDataTerm(DataTerm):
    """The same f, kept as its descent d = b - N x0 at a start x0, so that its gradient is N (x - x0) - d.

    The first step then needs no pass of its own, and b is worked out only for a solver that asks for it.
    """

    def __init__(
        self, model: SignalModel, data: np.ndarray, weights: np.ndarray, start: np.ndarray, workers: Workers = HERE,
        curvature: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        """`start` is (z, y, x), in the data's units. The others are as for `DataTerm`."""
        self._start, self._descent = start, -self._set_up(model, data, weights, workers, curvature, start)

    @functools.cached_property
    def back_projection(self) -> np.ndarray:  # type: ignore[override]
        return self.normal(self._start) + self._descent

    def gradient(self, image: np.ndarray) -> np.ndarray:
        change = image - self._start
        return self._gradient_from(self.normal(change) if change.any() else change, self._descent)

    def normalise(self, noise_sigma: float) -> np.float32:
        """The start, which is about as bright as b, tells the bright tissue."""
        unit = np.float32(noise_scale(self._start, noise_sigma * self.noise_gain))
        self._start = self._start * (1 / unit)
        self._descent *= 1 / unit
        self.constant /= float(unit) ** 2
        vars(self).pop("back_projection", None)
        return unit
