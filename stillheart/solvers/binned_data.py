"""A scan's readouts sorted into frames, each with its own encoding operator."""

import numpy as np

from stillheart.compute import in_parallel
from stillheart.encoding.operators import NonCartesianOperator
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Indexable
from stillheart.errors import StillheartError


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

    def unexplained(self, data: Indexable, images: np.ndarray, out: np.ndarray) -> np.ndarray:
        """y_f - A_f x_f for `images` (frame, z, y, x), written into `out`, which is shaped like `data`."""
        for chosen, operator, image in zip(self._members, self._operators, images, strict=True):
            rest, root = operator.forward(image), operator.root_weights
            rest *= np.divide(-1, root, out=np.zeros_like(root), where=root > 0)[..., None]
            rest += data[chosen]
            out[chosen] = rest
        return out
