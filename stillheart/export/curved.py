"""A vessel laid flat, as Soap-Bubble shows it. Etienne et al., Magn Reson Med 2002;48:658."""

import numpy as np
from scipy import interpolate

from stillheart.export.reformat import planes
from stillheart.kernels.spline import Spline
from stillheart.mrd.geometry import Geometry

_MARGIN_MM = 22.0
_NODES = 60


def soap_bubble(pixels: np.ndarray, geometry: Geometry, line_mm: np.ndarray) -> tuple[np.ndarray, Geometry, np.ndarray]:
    """The image (1, y, x) on a smooth sheet through a line (point, 3), seen along the normal of the line's best plane.

    Also that plane, and how far (point,) the sheet misses the line, which it does where the line folds over itself.
    """
    middle_mm = (line_mm.min(0) + line_mm.max(0)) / 2
    normal = np.linalg.svd(line_mm - line_mm.mean(0))[2][2]
    side_mm = 2 * (np.linalg.norm(line_mm - middle_mm, axis=1).max() + _MARGIN_MM)
    view = planes(middle_mm, normal, side_mm, float(geometry.voxel_mm.min()) / 2.5, float(geometry.voxel_mm.min()))
    own_mm = (line_mm - middle_mm) @ view.directions.T
    some = np.unique(np.linspace(0, len(own_mm) - 1, _NODES).astype(int))
    sheet = interpolate.RBFInterpolator(own_mm[some, :2], own_mm[some, 2], smoothing=0.02, kernel="linear", degree=0)
    places_mm = view.to_patient(np.moveaxis(np.indices(view.shape)[::-1], 0, -1))
    heights_mm = sheet(((places_mm - middle_mm) @ view.directions.T)[..., :2].reshape(-1, 2)).reshape(view.shape)
    voxels = geometry.to_voxels(places_mm + heights_mm[..., None] * view.directions[2])[..., ::-1]
    low = (voxels.min((0, 1, 2)).astype(int) - 4).clip(0)
    near = pixels[tuple(map(slice, low, (voxels.max((0, 1, 2)).astype(int) + 5).clip(1)))]
    image = Spline([near]).at(voxels - low)[..., 0].clip(0)
    return image, view, np.abs(sheet(own_mm[:, :2]) - own_mm[:, 2])
