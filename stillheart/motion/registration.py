"""How far a region has moved between two coarse images."""

import numpy as np
from scipy import ndimage

from stillheart.encoding.fourier import shifted

_SHADING_VOXELS = 2.5  # broader changes of brightness are not motion
_BLURS_VOXELS = (1.5, 0.8, 0, 0, 0)  # the first steps must reach a shift of two voxels


def translation_mm(reference: np.ndarray, image: np.ndarray, region: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    """The d (3,) along x, y, z that minimises sum_r region(r) (image(r + d) - a reference(r))^2 over d and a.

    Magnitude images and `region` are (z, y, x). Edges count by their contrast and not by their brightness, so that
    fat beside a coil cannot outvote the heart. Lucas and Kanade, IJCAI 1981:674.
    """
    floor = 0.5 * float(np.average(reference, weights=region))
    fixed, moving = (x / (ndimage.gaussian_filter(x, _SHADING_VOXELS) + floor) for x in (reference, image))
    fixed, moving = (x - ndimage.gaussian_filter(x, _SHADING_VOXELS) for x in (fixed, moving))
    shift, inside = np.zeros(3), region > 0
    root = np.sqrt(region[inside])
    for blur in _BLURS_VOXELS:
        a, b = (ndimage.gaussian_filter(x, blur) for x in (fixed, shifted(moving.astype(np.complex64), -shift).real))
        slopes = [slope[inside] for slope in np.gradient((a + b) / 2)[::-1]] if min(a.shape) > 1 else []
        design = np.stack([*slopes, a[inside]], 1) * root[:, None]
        shift[: len(slopes)] -= np.linalg.lstsq(design, (b - a)[inside] * root)[0][:-1].clip(-1.5, 1.5)
    return shift * voxel_mm
