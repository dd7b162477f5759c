"""A prior along the beat that follows the tissue, as far as its motion is trusted."""

from collections.abc import Sequence

import numpy as np

from stillheart.compute import in_parallel
from stillheart.encoding.terms import Operator
from stillheart.priors.prior import Prior


class AlongMotion(Prior):
    """Gives t (v + W (P(W^-1 v) - W^-1 v)) + (1 - t) P(v) for a cine v, with P another prior's proximal map.

    W warps the resting heart to each phase, and t is the trust in it. Only what P removes is warped back, so the cine
    is never blurred by interpolation. After Asif et al., Magn Reson Med 2013;70:800.
    """

    is_temporal = True

    def __init__(
        self, prior: Prior, warps: Sequence[Operator], inverse_warps: Sequence[Operator], trust: np.ndarray
    ) -> None:
        """`prior` takes a series, and `trust` from 0 to 1 broadcasts against (phase, z, y, x)."""
        self.weight, self._prior, self._trust = prior.weight, prior, trust
        self._warps, self._inverse_warps = warps, inverse_warps

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        """Denoise a series (1, phase, z, y, x)."""
        in_place, gain = self.candidates(image, step)
        gain *= self._trust
        return np.add(in_place, gain, out=in_place)

    def candidates(self, image: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the result with no trust, and what full trust would add to it."""
        phases, followed = range(image.shape[1]), image.copy()
        aligned = np.array(in_parallel(lambda c: self._inverse_warps[c].forward(image[0, c]), phases))[None]
        removed = np.subtract(aligned, self._prior.prox(aligned.copy(), step), out=aligned)
        in_parallel(
            lambda c: np.subtract(image[0, c], self._warps[c].forward(removed[0, c]), out=followed[0, c]), phases
        )
        in_place = self._prior.prox(image, step)
        return in_place, np.subtract(followed, in_place, out=followed)
