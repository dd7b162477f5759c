"""Everything that a reconstruction starts from, as plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.encoding.data_term import DataTerm
from stillheart.encoding.effects.displacement import Deformation, Displacement
from stillheart.encoding.signal_model import SignalModel
from stillheart.encoding.terms import Effect, Grid
from stillheart.encoding.trajectory import Trajectory
from stillheart.kernels.cell_fft import fast_size
from stillheart.workers import HERE, Workers


def some_of(count: int, most: int) -> np.ndarray:
    """At most so many of `count` readouts, ascending, drawn at random but always alike."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


@dataclass
class Samples:
    data: np.ndarray
    """(readout, sample, coil), complex64. The 5D solver also takes `ChosenRows`, which spares it a copy."""
    trajectory: Trajectory
    shape: tuple[int, ...]
    """Of the image: z, y, x."""
    voxel_mm: np.ndarray
    """Along x, y, z."""
    weights: np.ndarray | None = None
    """(readout,) from 0 to 1: how much each counts."""
    displacement: Displacement | None = None
    noise_sigma: float | None = None
    """Of a complex sample, if measured."""
    reference: np.ndarray | None = None
    """(readout,): Cartesian lines that give the coil maps and stay out of the image."""
    effects: tuple[Effect, ...] = field(default=(), kw_only=True)
    """Whatever acts on the signal besides motion, such as a `Gain`."""
    box: tuple[slice, ...] | None = field(default=None, kw_only=True)
    """The voxels that `model` takes its images on, if not all."""

    def model(self, maps: np.ndarray | None = None) -> SignalModel:
        """What data an image would give. `maps` is (z, y, x, coil) over the image's voxels."""
        grid, motion = Grid(self.shape, self.voxel_mm), [self.displacement] if self.displacement else []
        model = SignalModel(self.trajectory, grid, maps, *motion, *self.effects)
        return model if self.box is None else model.on(grid.within(self.box), maps)

    def data_term(self, maps: np.ndarray, workers: Workers = HERE) -> DataTerm:
        return DataTerm(self.model(maps), self.data, self.image_weights, workers=workers)

    @property
    def fov_mm(self) -> np.ndarray:
        return self.voxel_mm * self.shape[::-1]

    def subset(self, readouts: np.ndarray) -> "Samples":
        return replace(
            self,
            data=self.data.subset(readouts) if hasattr(self.data, "subset") else self.data[readouts],
            trajectory=self.trajectory.subset(readouts),
            weights=None if self.weights is None else self.weights[readouts],
            displacement=self.displacement and self.displacement.subset(readouts),
            reference=None if self.reference is None else self.reference[readouts],
            effects=tuple(effect.subset(readouts) for effect in self.effects),
        )

    @property
    def has_reference_scan(self) -> bool:
        return self.reference is not None and 0 < self.reference.mean() < 1

    @property
    def image_weights(self) -> np.ndarray | None:
        """`weights`, with 0 for a reference scan."""
        if self.reference is None or not self.has_reference_scan:
            return self.weights
        return ~self.reference * (1.0 if self.weights is None else self.weights)

    @property
    def shares(self) -> np.ndarray:
        """`weights` as float32, and 1 for each readout where there are none."""
        return np.ones(len(self.data), np.float32) if self.weights is None else self.weights.astype(np.float32)

    @property
    def uses_all(self) -> bool:
        return self.weights is None or bool(self.weights.all())

    def without_unused(self) -> "Samples":
        """Without the readouts of weight 0."""
        return self if self.weights is None or self.uses_all else self.subset(np.flatnonzero(self.weights))

    def cropped(self, resolution_mm: float, lazy: bool = False) -> "Samples":
        """Without the samples of each readout that an image of this resolution has no use for.

        With `lazy`, data that are read on demand stay so.
        """
        kept = self.trajectory.samples_within(float(self.voxel_mm.max()) / resolution_mm / 2)
        stays = lazy and hasattr(self.data, "cropped")
        data = self.data.cropped(kept) if stays else np.ascontiguousarray(self.data[:, kept])  # type: ignore[attr-defined]
        return replace(self, data=data, trajectory=self.trajectory.cropped(kept))

    def shape_at(self, resolution_mm: float) -> tuple[int, ...]:
        """A matrix over the same field of view with voxels of about this size, and no finer than the image's."""
        wanted = np.ceil(self.fov_mm[::-1] / resolution_mm / 2).astype(int)
        return tuple(min(2 * fast_size(int(half)), n) for half, n in zip(wanted, self.shape, strict=True))

    @property
    def states(self) -> list[int]:
        """Those of the deformation that have readouts. Without one, all are in state 0."""
        return np.unique(self.deformation.state).tolist() if self.deformation else [0]

    def of_state(self, state: int) -> tuple[np.ndarray, "Samples"]:
        """Its readouts, and their samples with the shift that its field leaves."""
        if self.displacement is None or (bent := self.deformation) is None:
            return np.arange(len(self.data)), self
        chosen = np.flatnonzero(bent.state == state)
        rest = Displacement(self.displacement.shifts_mm[:1, chosen] - bent.heart_mm[state])
        return chosen, replace(self.subset(chosen), displacement=rest)

    def by_state(self) -> Iterator[tuple[int, np.ndarray, "Samples"]]:
        return ((state, *self.of_state(state)) for state in self.states)

    def coarsened(self, resolution_mm: float, lazy: bool = False) -> tuple["Samples", np.ndarray]:
        """The problem for an image of about this resolution, and the readouts that it keeps."""
        shape, cropped = self.shape_at(resolution_mm), self.cropped(resolution_mm, lazy)
        ratio = np.divide(self.shape, shape)[::-1]
        trajectory, kept = cropped.trajectory.coarsened(ratio)
        cropped = cropped if len(kept) == len(self.data) else cropped.subset(kept)
        return replace(cropped, trajectory=trajectory, shape=shape, voxel_mm=self.voxel_mm * ratio), kept

    @property
    def deformation(self) -> Deformation | None:
        return self.displacement.deformation if self.displacement else None

    def rigid(self) -> "Samples":
        """With the heart's translation in the place of a deformation."""
        motion = self.displacement
        return replace(self, displacement=motion.translation) if motion and motion.deformation else self

    def translation_ramps(self) -> np.ndarray:
        """The factors (readout, sample or 1) that undo the heart's translation and any gains."""
        ramps: np.ndarray = np.ones((len(self.data), 1), np.complex64)
        if self.displacement or self.effects:
            ramps = np.repeat(ramps, self.data.shape[1], 1)
            rigid = replace(self, displacement=self.displacement and self.displacement.translation, box=None)
            for readouts, (lines, grid, terms) in rigid.model().parts():
                ramps[readouts] = terms[0].conjugate_factors(lines[:], grid, np.ones((1, 1)), invert=True)
        return ramps

    def corrected_data(self) -> np.ndarray:
        """The data with those undone."""
        return self.data * self.translation_ramps()[..., None] if self.displacement or self.effects else self.data

    def noise_level(self) -> float:
        """`noise_sigma`, or else an estimate from the weakest direction in coil space at the end of the readouts."""
        if self.noise_sigma is not None:
            return self.noise_sigma
        outer = self.data[:: len(self.data) // 2000 + 1, -max(self.data.shape[1] // 16, 2) :]
        vectors = outer.reshape(-1, outer.shape[-1]).astype(np.complex128)
        powers = np.linalg.eigvalsh(vectors.conj().T @ vectors / len(vectors))
        return float(np.sqrt(powers[powers > 1e-9 * powers[-1]][0])) if powers[-1] > 0 else 0.0
