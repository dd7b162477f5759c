"""A cine as a few images, each with a course over the beat. Pedersen et al., Magn Reson Med 2009;62:706."""

import numpy as np

from stillheart.compute import in_parallel
from stillheart.priors.prior import Prior
from stillheart.priors.total_variation import TotalVariation

_MEAN_SHARE = 0.13
_SHARES = (0.33, 0.55, 0.8, 1.3, 2.0, 2.7, 3.3, 4.0)


class TemporalComponents(Prior):
    """x_c = m + sum_j U_cj z_j, with U the leading principal courses of x, and a `spatial` prior on m and each z_j.

    Filling and emptying pass through much the same shapes, so a component has many phases' data. Nothing ties a phase
    to its neighbours, which is what flattens systole under total variation along the beat.
    """

    is_temporal = True

    def __init__(self, weight: float, spatial: type[Prior] = TotalVariation) -> None:
        self.weight, self._spatial = weight, spatial(1)

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        def denoise(job: tuple[np.ndarray, Prior]) -> None:
            job[0][...] = job[1].prox(job[0], step)

        for cine in image:
            cine -= (mean := cine.mean(0))
            courses, images = principal_components(cine, len(_SHARES))
            in_parallel(denoise, zip([mean, *images], self._priors(), strict=False))
            np.matmul(courses, _floats(images), out=_floats(cine))
            cine += mean
        self.calls += 1
        return image

    def value(self, image: np.ndarray) -> float:
        total = 0.0
        for cine in image:
            images = principal_components(cine - (mean := cine.mean(0)), len(_SHARES))[1]
            values = [prior.value(own) for own, prior in zip([mean, *images], self._priors(), strict=False)]
            total += len(cine) * values[0] + sum(values[1:])  # the mean is in every frame
        return total

    def _priors(self) -> list[Prior]:
        return [self._spatial.variant(self.weight * share, self.calls) for share in (_MEAN_SHARE, *_SHARES)]


def principal_components(cine: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal real courses (phase, j) and images (j, z, y, x) of a cine without its mean, strongest first."""
    flat = _floats(cine)
    courses = np.linalg.eigh(flat @ flat.T)[1][:, ::-1][:, :most]
    return courses, (courses.T @ flat).view(np.complex64).reshape(-1, *cine.shape[1:])


def _floats(images: np.ndarray) -> np.ndarray:
    return images.reshape(len(images), -1).view(np.float32)
