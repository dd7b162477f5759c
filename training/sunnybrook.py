"""The Sunnybrook Cardiac Data: 45 patients, with the left ventricle's blood as experts outlined it.

Radau et al., MIDAS Journal 2009; CC0. The folder holds each outlined slice as Images/**/CASE-IM-0001-N.dcm.png, and its
mask under the same name in Labels. Muscle and the right ventricle are model-labelled, by the network in training.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from matplotlib.image import imread
from scipy import ndimage
from torch.nn import functional

from stillheart.anatomy.parts import Part

LEFT_OUT = ("SC-HF-I-01", "SC-HF-I-02", "SC-HF-I-04", "SC-HF-I-05", "SC-HF-I-06", "SC-HYP-08", "SC-HYP-37", "SC-N-07")
PIXEL_MM, SIDE = 1.37, 176
_PHASES = 20
_SURE = 0.7


@dataclass
class Slices:
    images: torch.Tensor
    """(slice, 1, y, x), about the ventricle."""
    allowed: torch.Tensor
    """(slice, class, y, x): the classes that the outline leaves possible."""


def read(folder: Path, left_out: bool = False) -> Slices:
    cases: dict[str, list[Path]] = {}
    for path in sorted(folder.glob("**/Images/**/*.png")):
        cases.setdefault(path.name.partition("-IM-")[0], []).append(path)
    images, allowed = [], []
    for paths in (paths for case, paths in cases.items() if (case in LEFT_OUT) == left_out):
        levels = [(int(path.name[-12:-8]) - 1) // _PHASES for path in paths]
        for path, level in zip(paths, levels, strict=True):
            image, blood = (np.atleast_3d(imread(p))[..., 0] for p in (path, str(path).replace("Images", "Labels")))
            y, x = np.rint(ndimage.center_of_mass(blood > 0)).astype(int)
            image, blood = (np.pad(plane, SIDE // 2)[y : y + SIDE, x : x + SIDE] for plane in (image, blood > 0))
            images.append(image)
            allowed.append(_allowed(blood, is_basal=level <= min(levels) + 1))
    return Slices(torch.tensor(np.array(images))[:, None], torch.tensor(np.array(allowed)))


def _allowed(blood: np.ndarray, is_basal: bool) -> np.ndarray:
    """Muscle lines the blood, except at the outflow tract, and nothing of the heart lies far from it."""
    distance_mm = PIXEL_MM * ndimage.distance_transform_edt(~blood)
    return np.stack(
        [distance_mm > 3 * (not is_basal), (distance_mm > 4) & (distance_mm < 75), ~blood & (distance_mm < 24), blood]
    )


def model_labelled(slices: Slices, network: torch.nn.Module, model_pixel_mm: float) -> torch.Tensor:
    """`allowed`, narrowed to one class wherever the mean of four flipped passes is sure of it."""
    side, found = 16 * round(SIDE * PIXEL_MM / model_pixel_mm / 16), []
    for images in functional.interpolate(slices.images, side, mode="bilinear", antialias=True).split(16):
        with torch.no_grad():
            mean = sum(network(images.flip(axes)).flip(axes).softmax(1) for axes in ([], [2], [3], [2, 3]))
        found.append(functional.interpolate(torch.as_tensor(mean), SIDE, mode="bilinear"))
    probabilities = torch.cat(found) * slices.allowed + 1e-9 * slices.allowed
    probabilities /= probabilities.sum(1, keepdim=True)
    for own in probabilities.numpy():
        pieces, _ = ndimage.label(own[Part.RIGHT_VENTRICLE] > 0.4)
        beside = pieces[ndimage.binary_dilation(own[Part.MUSCLE] > 0.5, iterations=3)]
        kept = (pieces > 0) & (pieces == np.bincount(beside[beside > 0], minlength=1).argmax())
        stray = ~ndimage.binary_dilation(kept, iterations=4) * own[Part.RIGHT_VENTRICLE] * kept.any()
        own[Part.NONE] += stray
        own[Part.RIGHT_VENTRICLE] -= stray
    return torch.where(
        probabilities.amax(1, keepdim=True) > _SURE, probabilities > _SURE, slices.allowed & (probabilities > 0.1)
    )
