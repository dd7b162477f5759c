"""ROVir: virtual coils that see the middle of the field of view, and little of the body beyond it."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from stillheart.encoding.density import density_weights
from stillheart.encoding.gridding import gridded
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid

WIDE_MATRIX = 40  # over twice the field of view, which is what an oversampled readout resolves
_INSIDE_RADIUS = 0.35  # of the field of view
_LEAST_OUTSIDE = 0.1  # of the energy inside


def rovir_coils(samples: Samples, kept_share: float) -> tuple[np.ndarray | None, float, float]:
    """A (coil, fewer) matrix with orthonormal columns, and the shares of the energy inside and outside that it keeps.

    With A and B the coils' covariances inside and outside, it spans the leading solutions of A v = l B v: as few as
    keep `kept_share` of the inside. None if there is nothing to gain. Kim et al., Magn Reson Med 2021;86:197.
    """
    samples = replace(samples, displacement=None).cropped(2 * float(samples.fov_mm.max()) / WIDE_MATRIX)
    wide = samples.model().on(Grid((WIDE_MATRIX,) * 3, 2 * samples.fov_mm / WIDE_MATRIX))
    window = np.cos(np.pi * np.linalg.norm(wide.trajectory[:], axis=-1).clip(0, 0.5)) ** 2
    images = gridded(wide, samples.data, density_weights(samples.trajectory, samples.shape) * window)
    place_fovs = 2 * np.indices(images.shape[:3]) / WIDE_MATRIX - 1
    radius = np.linalg.norm(place_fovs, axis=0)
    regions = radius < _INSIDE_RADIUS, (np.abs(place_fovs).max(0) > 0.52) & (radius < 1)
    inside, outside = (values.conj().T @ values for values in (images[region].astype(complex) for region in regions))
    if not np.trace(outside).real > _LEAST_OUTSIDE * np.trace(inside).real > 0:
        return None, 1.0, 1.0
    floor = 1e-4 * np.trace(outside).real * np.eye(len(outside))
    basis = np.linalg.qr(linalg.eigh(inside, outside + floor)[1][:, ::-1])[0]
    shares = [
        np.cumsum(np.diag(basis.conj().T @ part @ basis).real) / np.trace(part).real for part in (inside, outside)
    ]
    count = max(int(np.searchsorted(shares[0], kept_share)) + 1, 4)  # parallel imaging needs a few
    if count >= len(basis):
        return None, 1.0, 1.0
    return basis[:, :count].astype(np.complex64), float(shares[0][count - 1]), float(shares[1][count - 1])
