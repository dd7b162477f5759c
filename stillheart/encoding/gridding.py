"""Direct reconstruction: density compensation and one adjoint transform."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stillheart.encoding._stencil import MOST_COILS
from stillheart.encoding.density import density_weights, inside_band
from stillheart.encoding.displacement import Deformation, Displacement, phase_ramps, regrid
from stillheart.encoding.nufft import Nufft, adjoint_in_parts, lies_on_planes
from stillheart.encoding.samples import Samples

_PART_SAMPLES = 500_000


def grid(samples: Samples, weights: np.ndarray | None = None) -> np.ndarray:
    """Coil images x_c = sum_l m_l F^H(w exp(2 pi i k.d_l) s_c), (z, y, x, coil), at the object's intensity.

    w are density weights (readout, sample), computed for these readouts unless given; m_l and d_l are the
    layers of the samples' displacement, if they have one.
    """
    if weights is None:
        weights = density_weights(samples.trajectory, samples.shape, samples.weights)
    if samples.deformation:
        return _grid_by_state(samples, samples.deformation, weights)
    if (displacement := samples.displacement) is None:
        return _adjoint(samples, weights)
    if len(displacement.shifts_mm) == 1 and displacement.shares is None:
        return _adjoint(samples, weights, displacement.shifts_mm[0])
    return _grid_by_layer(samples, displacement, weights)


def volumes_to_grid(coils: int) -> int:
    """What `grid` takes without layers, in complex images: its grid, any coil images beside that, and a part."""
    return (2 * coils if coils <= MOST_COILS else 2 * MOST_COILS + coils) + 5


def _adjoint(samples: Samples, weights: np.ndarray, shifts_mm: np.ndarray | None = None) -> np.ndarray:
    """Some readouts at a time, so that lazy data are never copied whole."""
    trajectory, (count, length, coils) = samples.trajectory, samples.data.shape
    # Readouts that end near each other cross the same cells, so a part does not sweep the whole grid.
    order = np.argsort(trajectory.cropped(slice(length - 1, length))[:][:, 0, 1], kind="stable")
    pieces = [np.sort(piece) for piece in np.array_split(order, min(1 + count * length // _PART_SAMPLES, count or 1))]
    weights = np.broadcast_to(weights, (count, length))
    is_within = np.all(inside_band(trajectory[:: count // 64 + 1]))

    def parts() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for piece in pieces:
            k = trajectory[piece]
            gains = weights[piece] * (is_within or np.abs(k).max(-1) <= 0.5)
            factors = gains if shifts_mm is None else phase_ramps(k, shifts_mm[piece] / samples.voxel_mm, gains)
            yield k, samples.data[piece], factors.astype(np.complex64, copy=False)

    planar = samples.shape[0] == 1 or all(lies_on_planes(trajectory[piece], samples.shape[0]) for piece in pieces)
    return adjoint_in_parts(parts, samples.shape, coils, planar)


def _grid_by_layer(samples: Samples, displacement: Displacement, weights: np.ndarray) -> np.ndarray:
    """The layers share one copy of the data and one plan, which is faster than reading parts for each."""
    k, data = samples.trajectory[:], samples.data[:]
    transform, weights, total = Nufft(k, samples.shape), weights * inside_band(k), None
    for layer, shifts_mm in enumerate(displacement.shifts_mm):
        images = transform.adjoint(data, factors=phase_ramps(k, shifts_mm / samples.voxel_mm, weights))
        if displacement.shares is not None:
            images *= regrid(displacement.shares[layer], samples.shape)[..., None]
        total = images if total is None else np.add(total, images, out=total)
    assert total is not None
    return total


def _grid_by_state(samples: Samples, deformation: Deformation, weights: np.ndarray) -> np.ndarray:
    """Each state's images are bent back to end-expiration, and added."""
    total = np.zeros((*samples.shape, samples.data.shape[2]), np.complex64)
    for state, chosen, part in samples.by_state():
        images, back = grid(part, weights[chosen]), deformation.warp(state, samples.shape, samples.voxel_mm, True)
        for coil in range(total.shape[3]):
            total[..., coil] += back.forward(images[..., coil])
        del images
    return total


class Coarse:
    """Gridding of some or all readouts at a lower resolution, or over a box of the image, for analysis.

    A Hann window over the kept k-space stops ringing. `box_mm` is (centre, size), each along x, y, z, with
    the centre measured from the image's.
    """

    def __init__(
        self, samples: Samples, resolution_mm: float, box_mm: tuple[np.ndarray, np.ndarray] | None = None,
        window: float = 1.0,
    ) -> None:  # fmt: skip
        self.samples = samples = samples.cropped(resolution_mm)
        self.shape = samples.shape_at(resolution_mm)
        self.voxel_mm = samples.fov_mm / self.shape[::-1]
        self.centre_mm = np.zeros(3)
        if box_mm is not None:
            self.centre_mm = box_mm[0]
            halves = np.ceil(box_mm[1] / self.voxel_mm / 4).astype(int)[::-1] * 2
            self.shape = tuple(min(2 * int(half), n) for half, n in zip(halves, self.shape, strict=True))
        # Images keep the intensity of the full-resolution ones, whose voxels are this many times smaller.
        self._voxel_ratio = np.float32(np.prod(self.voxel_mm / samples.voxel_mm))
        self._k = samples.trajectory[:] * (self.voxel_mm / samples.voxel_mm).astype(np.float32)
        radius = np.sqrt(np.einsum("nsa,nsa->ns", self._k, self._k))
        self._window = np.where(radius < 0.5, 1 - window * np.sin(np.pi * radius) ** 2, 0).astype(np.float32)

    def weights(self, readouts: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Density weights for just these readouts."""
        chosen = np.arange(len(self._k))[readouts]
        trust = None if self.samples.weights is None else self.samples.weights[chosen]
        return density_weights(self.samples.trajectory.subset(chosen), self.samples.shape, trust)

    def images(
        self,
        readouts: np.ndarray | slice = slice(None),
        weights: np.ndarray | None = None,
        shifts_mm: np.ndarray | None = None,
        maps: np.ndarray | None = None,
    ) -> np.ndarray:
        """Coil images (z, y, x, coil), or one image with `maps`. `weights` and `shifts_mm` are of these readouts."""
        k = self._k[readouts]
        weights = (self.weights(readouts) if weights is None else weights) * self._window[readouts]
        shifts_mm = self.centre_mm + (np.zeros((len(k), 3)) if shifts_mm is None else shifts_mm)
        ramps = phase_ramps(k, shifts_mm / self.voxel_mm, weights)
        return Nufft(k, self.shape).adjoint(self.samples.data[readouts], maps, ramps)

    def without(self, coil_images: np.ndarray) -> Samples:
        """The samples less those that still `coil_images`, over the whole field of view, would give."""
        return replace(
            self.samples, data=self.samples.data - Nufft(self._k, self.shape).forward(coil_images * self._voxel_ratio)
        )
