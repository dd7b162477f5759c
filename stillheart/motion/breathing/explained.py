"""How well a motion model explains each shot or beat."""

import numpy as np
from scipy import fft, ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid

_MIDDLE_FOVS = 0.3  # how far along a readout's projection the heart may lie
_USUAL_SPREAD = 1.5  # a misfit up to this many times the median is no reason for doubt
_PIECE_VALUES = 400_000  # what stays in the cache


def weights_by_residual(
    samples: Samples, group: np.ndarray, image: np.ndarray, maps: np.ndarray, voxel_mm: np.ndarray
) -> np.ndarray:
    """(readout,) from 0 to 1: min(1, 1.5 / z)^2, with z the misfit of the readout's `group` over the median group's.

    The misfit is |A x - y|^2 in the middle of each projection, over that of readouts as far from the centre of k-space.
    `image` (z, y, x) and `maps` are coarse, with voxels of `voxel_mm`; `samples` hold the deformation.
    """
    samples = samples.cropped(float(voxel_mm.max()))
    model = samples.model().on(Grid(image.shape, voxel_mm), maps)
    k, predicted = model.trajectory[:], model.forward(image)
    reach = np.linalg.norm(k, axis=-1).min(1)
    near = np.flatnonzero(reach < 0.4)
    pieces = np.array_split(near, 1 + predicted.size // _PIECE_VALUES)
    shared, power = np.sum(
        in_parallel(
            lambda readouts: [np.vdot(predicted[readouts], y[readouts]) for y in (samples.data, predicted)], pieces
        ),
        axis=0,
    )
    step = np.linalg.norm(k[0, 1] - k[0, 0])
    is_middle = np.abs(fft.fftfreq(k.shape[1], step)) < _MIDDLE_FOVS * max(image.shape)

    def misfit_of(readouts: np.ndarray) -> np.ndarray:
        projections = fft.fft(samples.data[readouts] - shared / (power or 1) * predicted[readouts], axis=1)
        return np.asarray(np.square(np.abs(projections[:, is_middle])).sum((1, 2)))

    misfit = np.concatenate(in_parallel(misfit_of, pieces))
    shell = np.rint(reach[near] * max(image.shape) / 1.5).astype(int)
    misfit /= np.maximum(ndimage.median(misfit, shell, np.arange(shell.max() + 1))[shell], 1e-30)
    counts = np.bincount(group[near], minlength=group.max() + 1)
    by_group = np.bincount(group[near], misfit, len(counts)) / counts.clip(1)
    usual = _USUAL_SPREAD * np.median(by_group[counts > 0]) or 1
    return (usual / np.maximum(by_group, usual))[group] ** 2
