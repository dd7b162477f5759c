"""Direct reconstruction: density compensation, and one adjoint transform for each term of the signal model."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stillheart.encoding.back_end import Nufft, adjoint_in_parts
from stillheart.encoding.density import density_weights
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.oversampling import with_oversampling
from stillheart.encoding.samples import Samples
from stillheart.encoding.signal_model import SignalModel
from stillheart.encoding.terms import Grid, Term
from stillheart.encoding.trajectory import Trajectory, inside_band, lies_on_planes
from stillheart.kernels._stencil import MOST_COILS
from stillheart.kernels.rows import ChosenRows
from stillheart.kernels.vectors import added

_PART_SAMPLES = 500_000


def grid(samples: Samples, weights: np.ndarray | None = None) -> np.ndarray:
    """Coil images (z, y, x, coil) at the object's intensity, with the samples' motion and other effects undone.

    `weights` are density weights (readout, sample), computed for these readouts unless given.
    """
    if weights is None:
        samples = with_oversampling(samples)
        weights = density_weights(samples.trajectory, samples.shape, samples.weights)
    return gridded(samples.model(), samples.data, weights)


def gridded(model: SignalModel, data: np.ndarray | ChosenRows, weights: np.ndarray) -> np.ndarray:
    """sum over terms of C^-1 F^H (w exp(2 pi i k.d) y / g): coil images, or one image if the model has maps."""
    weights, indices = np.broadcast_to(weights, data.shape[:2]), np.arange(len(data))

    def each_term() -> Iterator[list[np.ndarray]]:
        for readouts, (trajectory, voxels, terms) in model.parts():
            own = ChosenRows(data, indices[readouts]), weights[readouts]
            adjoints = (_with_one_plan if len(terms) > 1 else _in_pieces)(trajectory, voxels, terms, *own, model.maps)
            for term in terms:
                images = next(adjoints)
                for change in term.changes[::-1]:
                    images = change.undo(images, voxels)
                yield [images]
                del images

    images = functools.reduce(added, each_term())[0]
    return images if model.maps is None else images[..., 0]


def volumes_to_grid(coils: int) -> int:
    """What `grid` takes without layers, in complex images: its grid, any coil images beside that, and a part."""
    return (2 * coils if coils <= MOST_COILS else 2 * MOST_COILS + coils) + 5


def _in_pieces(
    trajectory: Trajectory, voxels: Grid, terms: list[Term], data: ChosenRows, weights: np.ndarray, maps: np.ndarray
) -> Iterator[np.ndarray]:
    """Some readouts at a time, so that the data are never copied whole."""
    count, length, coils = data.shape
    # Readouts that end near each other cross the same cells, so a piece does not sweep the whole grid.
    order = np.argsort(trajectory.cropped(slice(length - 1, length))[:][:, 0, 1], kind="stable")
    pieces = [np.sort(piece) for piece in np.array_split(order, min(1 + count * length // _PART_SAMPLES, count))]
    some = trajectory[:: count // 64 + 1]

    def parts() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for piece in pieces:
            k = trajectory[piece]
            factors = terms[0].subset(piece).conjugate_factors(k, voxels, weights[piece] * inside_band(k, some), True)
            yield k, data[piece], factors

    planar = voxels.shape[0] == 1 or all(lies_on_planes(trajectory[piece], voxels.shape[0]) for piece in pieces)
    yield adjoint_in_parts(parts, voxels.shape, coils, planar, maps)


def _with_one_plan(
    trajectory: Trajectory, voxels: Grid, terms: list[Term], data: ChosenRows, weights: np.ndarray, maps: np.ndarray
) -> Iterator[np.ndarray]:
    """Layers share one copy of the data and one sorting of the samples, which beats reading pieces for each."""
    k, values = trajectory[:], data[:]
    transform, weights = Nufft(k, voxels.shape), weights * inside_band(k)
    for term in terms:
        yield transform.adjoint(values, maps, term.conjugate_factors(k, voxels, weights, True)).reshape(
            *voxels.shape, -1
        )


class CoarseGridding:
    """Gridding of some or all readouts at a lower resolution, or over a box of the image, for analysis.

    The samples' motion is left in. A Hann window over the kept k-space stops ringing. `box_mm` is (centre, size), each
    along x, y, z, with the centre measured from the image's. Images keep the intensity of the full-resolution ones.
    """

    def __init__(
        self, samples: Samples, resolution_mm: float, box_mm: tuple[np.ndarray, np.ndarray] | None = None,
        window: float = 1.0,
    ) -> None:  # fmt: skip
        self.samples = samples = samples.cropped(resolution_mm)
        self.shape = samples.shape_at(resolution_mm)
        self.voxel_mm, self.centre_mm = samples.fov_mm / self.shape[::-1], np.zeros(3)
        if box_mm is not None:
            self.centre_mm = box_mm[0]
            halves = np.ceil(box_mm[1] / self.voxel_mm / 4).astype(int)[::-1] * 2
            self.shape = tuple(min(2 * int(half), n) for half, n in zip(halves, self.shape, strict=True))
        self._model = replace(samples, displacement=None).model().on(Grid(self.shape, self.voxel_mm, self.centre_mm))
        k = self._model.trajectory[:]
        radius = np.sqrt(np.einsum("nsa,nsa->ns", k, k))
        self._window = np.where(radius < 0.5, 1 - window * np.sin(np.pi * radius) ** 2, 0).astype(np.float32)

    def weights(self, readouts: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Density weights for just these readouts."""
        chosen = np.arange(len(self._window))[readouts]
        own = None if self.samples.weights is None else self.samples.weights[chosen]
        return density_weights(self.samples.trajectory.subset(chosen), self.samples.shape, own)

    def images(
        self, readouts: np.ndarray | slice = slice(None), weights: np.ndarray | None = None,
        shifts_mm: np.ndarray | None = None, maps: np.ndarray | None = None,
    ) -> np.ndarray:  # fmt: skip
        """Coil images (z, y, x, coil), or one image with `maps`. `weights` and `shifts_mm` are of these readouts."""
        weights = (self.weights(readouts) if weights is None else weights) * self._window[readouts]
        model = self._model.subset(readouts).on(self._model.grid, maps)
        model = model if shifts_mm is None else model.with_effects(Displacement(shifts_mm[None]))
        return gridded(model, ChosenRows(self.samples.data, np.arange(len(self._window))[readouts]), weights)

    def without(self, coil_images: np.ndarray) -> Samples:
        """The samples less those that still `coil_images`, over the whole field of view, would give."""
        gain = np.float32(-np.prod(self.voxel_mm / self.samples.voxel_mm))
        return replace(self.samples, data=self._model.forward(coil_images * gain, self.samples.data.copy()))
