"""A cine as a few images, each with a course over the beat. Pedersen et al., Magn Reson Med 2009;62:706."""

import numpy as np

from stillheart.compute import in_parallel
from stillheart.priors.prior import Prior
from stillheart.priors.total_variation import TotalVariation

_COMPONENTS = 8  # a wall that crosses four voxels needs about so many
# The best weight is the noise's power over the image's scale, and the j-th component has about 1/j of the first's
# scale. So it gets j times the first's weight. The factor only sets the unit of `weight`.
_FIRST_SHARE = 0.4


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
            courses, images = principal_components(cine, _COMPONENTS)
            in_parallel(denoise, zip([mean, *images], self._priors(len(cine)), strict=False))
            np.matmul(courses, _floats(images), out=_floats(cine))
            cine += mean
        self.calls += 1
        return image

    def value(self, image: np.ndarray) -> float:
        total = 0.0
        for cine in image:
            images = principal_components(cine - (mean := cine.mean(0)), _COMPONENTS)[1]
            values = [prior.value(own) for own, prior in zip([mean, *images], self._priors(len(cine)), strict=False)]
            total += len(cine) * values[0] + sum(values[1:])  # the mean is in every frame
        return total

    def _priors(self, phases: int) -> list[Prior]:
        """For the mean, whose noise is that of all phases together, and then for the components."""
        orders = [1 / np.sqrt(phases), *range(1, _COMPONENTS + 1)]
        return [self._spatial.variant(self.weight * _FIRST_SHARE * order, self.calls) for order in orders]


def for_a_cine(kind: type[Prior], weight: float) -> Prior:
    """Return a prior of this kind for a series. One in space acts on the mean and the principal components."""
    return kind(weight) if kind.is_temporal else TemporalComponents(weight, kind)


def principal_components(cine: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal real courses (phase, j) and images (j, z, y, x) of a cine without its mean, strongest first."""
    flat = _floats(cine)
    courses = np.linalg.eigh(flat @ flat.T)[1][:, ::-1][:, :most]
    return courses, (courses.T @ flat).view(np.complex64).reshape(-1, *cine.shape[1:])


def _floats(images: np.ndarray) -> np.ndarray:
    return images.reshape(len(images), -1).view(np.float32)
