"""Coil sensitivities, scaled so that sum_c |S_c|^2 = 1: a solved image is then shaded like a root sum of squares."""

from typing import Literal

import numpy as np
from scipy import ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.fourier import resize, to_image, to_kspace
from stillheart.kernels.axis_matrix import regrid

MapMethod = Literal["adaptive", "espirit"]


def coil_maps(coarse_images: np.ndarray, shape: tuple[int, ...], method: MapMethod = "adaptive") -> np.ndarray:
    """Maps (*shape, coil) from coil images (z, y, x, coil) of low resolution over the same field of view."""
    if method == "espirit":
        calibration = resize(to_kspace(coarse_images, (0, 1, 2)), [min(n, 20) for n in coarse_images.shape[:3]])
        maps = espirit_maps(calibration, tuple(min(n, 32) for n in shape))
    else:
        maps = adaptive_maps(coarse_images)
    return normalised(regrid(maps, shape))


def normalised(maps: np.ndarray) -> np.ndarray:
    """Scale maps in place to unit norm across coils."""
    maps *= (1 / np.maximum(root_sum_of_squares(maps), np.float32(1e-20)))[..., None]
    return maps


def adaptive_maps(images: np.ndarray, width: float = 0.8, iterations: int = 4) -> np.ndarray:
    """In each voxel, the leading eigenvector of x x^H smoothed by a Gaussian of `width` voxels.

    images and result: (z, y, x, coil). Walsh et al., Magn Reson Med 2000;43:682. The power method runs on
    whole images, v <- smooth(x conj(v^H x)), as Inati et al. (ISMRM 2014, 4407) do, so no matrix a voxel is stored.
    """
    images = images / np.float32(np.abs(images).max() or 1)
    flat = images.reshape(-1, images.shape[-1])
    overall = np.linalg.eigh(flat.T @ flat.conj())[1][:, -1]
    maps = np.broadcast_to(overall, images.shape).astype(np.complex64)
    for _ in range(iterations):
        combined = np.einsum("zyxc,zyxc->zyx", maps.conj(), images)
        maps = normalised(ndimage.gaussian_filter(images * combined.conj()[..., None], (width, width, width, 0)))
    # The maps take the image's smooth phase, which leaves a nearly real image and no seams between voxels.
    combined = ndimage.gaussian_filter(np.einsum("zyxc,zyxc->zyx", maps.conj(), images), width)
    return (maps * np.exp(1j * np.angle(combined))[..., None]).astype(np.complex64)


def espirit_maps(
    calibration: np.ndarray, shape: tuple[int, ...], kernel: int = 5, threshold: float = 0.02
) -> np.ndarray:
    """In each voxel, the leading eigenvector of the projection on to the signal space of k-space patches.

    calibration: fully sampled central k-space (z, y, x, coil); result: (*shape, coil). Singular vectors above
    `threshold` times the largest span that space. Uecker et al., Magn Reson Med 2014;71:990.
    """
    coils = calibration.shape[-1]
    size = tuple(min(kernel, (n + 1) // 2) for n in calibration.shape[:3])
    patches = np.lib.stride_tricks.sliding_window_view(calibration / np.abs(calibration).max(), size, (0, 1, 2))
    rows = np.moveaxis(patches, 3, -1).reshape(-1, np.prod(size) * coils).astype(np.complex64)
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    signal = vectors[:, powers > threshold**2 * powers[-1]]
    projector = (signal @ signal.conj().T).reshape(*size, coils, *size, coils)
    # The projector depends on two patch positions; its image depends only on their difference.
    lags = np.zeros((*(2 * n - 1 for n in size), coils, coils), np.complex64)
    for z, y, x in np.ndindex(size):
        window = tuple(slice(n - 1 - at, 2 * n - 1 - at) for n, at in zip(size, (z, y, x), strict=True))
        lags[window] += projector[..., z, y, x, :]
    operator = to_image(resize(lags, shape), (0, 1, 2))
    maps = np.stack(in_parallel(lambda plane: np.linalg.eigh(plane)[1][..., -1], operator))
    window = np.einsum("z,y,x->zyx", *(np.hanning(n + 2)[1:-1] for n in calibration.shape[:3]))
    smooth_images = to_image(resize(calibration * window[..., None], shape), (0, 1, 2))
    phase = np.angle(np.einsum("zyxc,zyxc->zyx", maps.conj(), smooth_images))
    return (maps * np.exp(1j * phase)[..., None]).astype(np.complex64)


def maps_of_images(images: np.ndarray) -> np.ndarray:
    """Adaptive maps for full-resolution coil images (z, y, x, coil), from the middle of their k-space."""
    size = [min(n, 32) for n in images.shape[:3]]
    return coil_maps(to_image(resize(to_kspace(images, (0, 1, 2)), size), (0, 1, 2)), images.shape[:3])
