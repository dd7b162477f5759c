"""A scan's readouts sorted into frames, each with its own encoding operator."""

from collections.abc import Callable

import numpy as np

from stillheart.compute import in_parallel
from stillheart.encoding.operators import NonCartesianOperator
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Indexable
from stillheart.errors import StillheartError
from stillheart.solvers.sense import inner

Frames = Callable[[int], np.ndarray]
"""The image of each frame, made when it is asked for."""


class BinnedData:
    """The data terms 1/2 ||W_f^(1/2) (A_f x_f - y_f)||^2 of the frames f. No image is kept for a frame."""

    def __init__(self, samples: Samples, maps: np.ndarray, frame: np.ndarray, count: int) -> None:
        """`frame` (readout,) counts from 0 to `count`; `maps` is (*samples.shape, coil)."""
        self._members = [np.flatnonzero(frame == f) for f in range(count)]
        if min(map(len, self._members)) < 2:
            raise StillheartError(f"the scan is too short to fill {count} bins; lower the counts in `binning`")
        self._operators = in_parallel(lambda chosen: NonCartesianOperator(samples.subset(chosen), maps), self._members)

    @property
    def noise_gain(self) -> float:
        """Of a frame's back-projection, for data of unit noise."""
        return float(np.mean([operator.noise_gain for operator in self._operators]))

    def back_projection(self, data: Indexable, f: int) -> np.ndarray:
        """A_f^H W_f y_f: (z, y, x). `data` is of all frames, (readout, sample, coil)."""
        return self._operators[f].adjoint(data[self._members[f]], self._operators[f].root_weights)

    def gradient(self, data: Indexable, gain: float, f: int, image: np.ndarray) -> np.ndarray:
        """A_f^H W_f (A_f x - gain y_f), for an image x (z, y, x)."""
        operator, misfit = self._operators[f], data[self._members[f]]
        misfit *= (np.float32(-gain) * operator.root_weights)[..., None]
        return operator.adjoint(operator.forward(image, add_to=misfit))

    def best_gain(self, data: Indexable, explained: Frames, changes: Frames) -> float:
        """argmin_a sum_f ||W_f^(1/2) (A_f (e_f + a d_f) - y_f)||^2, for images e = `explained` and d = `changes`."""

        def products(f: int) -> tuple[float, float]:
            operator = self._operators[f]
            rest = operator.forward(-explained(f), add_to=data[self._members[f]] * operator.root_weights[..., None])
            change = operator.forward(changes(f))
            return inner(change, rest), inner(change, change)

        along, power = np.sum(in_parallel(products, range(len(self._members))), axis=0)
        return float(along / (power or 1))

    def unexplained(self, data: Indexable, images: np.ndarray, out: np.ndarray) -> np.ndarray:
        """y_f - A_f x_f for `images` (frame, z, y, x), written into `out`, which is shaped like `data`."""
        for chosen, operator, image in zip(self._members, self._operators, images, strict=True):
            rest, root = operator.forward(image), operator.root_weights
            rest *= np.divide(-1, root, out=np.zeros_like(root), where=root > 0)[..., None]
            rest += data[chosen]
            out[chosen] = rest
        return out
