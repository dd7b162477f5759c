"""A cine as a few images, each with a course over the beat. Pedersen et al., Magn Reson Med 2009;62:706."""

import numpy as np

from stillheart.compute import in_parallel
from stillheart.solvers.total_variation import TotalVariation

_MEAN_SHARE = 0.13
_SHARES = (0.33, 0.55, 0.8, 1.3, 2.0, 2.7, 3.3, 4.0)  # of the weight: the fainter a component, the more of it is noise
_LEAST_PHASES = 8


def shrink_components(cine: np.ndarray, weight: float) -> None:
    """In place: x_c <- m + sum_j U_cj z_j, with U the leading principal courses of x, and m and each z_j denoised.

    cine: contiguous (phase, z, y, x), complex64; `weight`, of total variation in space, is in its units.
    Filling and emptying pass through much the same shapes, so a component has many phases' data. Nothing ties a phase
    to its neighbours, which is what flattens systole under total variation along the beat.
    """
    mean = cine.mean(0)
    cine -= mean
    courses, images = principal_components(cine, len(_SHARES))

    def denoise(job: tuple[np.ndarray, float]) -> None:
        job[0][...] = TotalVariation(weight * job[1])(job[0], 1)

    in_parallel(denoise, [(mean, _MEAN_SHARE), *zip(images, _SHARES, strict=False)])
    np.matmul(
        courses, images.reshape(len(images), -1).view(np.float32), out=cine.reshape(len(cine), -1).view(np.float32)
    )
    cine += mean


def principal_components(cine: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal real courses (phase, j) and images (j, z, y, x) of a cine without its mean, strongest first."""
    flat = cine.reshape(len(cine), -1).view(np.float32)
    courses = np.linalg.eigh(flat @ flat.T)[1][:, ::-1][:, :most]
    return courses, (courses.T @ flat).view(np.complex64).reshape(-1, *cine.shape[1:])


def at_bin_centres(cine: np.ndarray) -> np.ndarray:
    """x - D^2 x / 24, cyclic along axis 0: to second order, the values at the middles of bins whose means are x."""
    if len(cine) < _LEAST_PHASES:  # the expansion does not hold
        return cine
    sharper = np.empty_like(cine)
    for phase, frame in enumerate(cine):
        sharper[phase] = frame - (cine[phase - 1] + cine[(phase + 1) % len(cine)] - 2 * frame) / 24
    return sharper
