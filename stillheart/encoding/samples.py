"""Everything that a reconstruction starts from, as plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.cell_fft import fast_size
from stillheart.encoding.displacement import Deformation, Displacement, phase_ramps
from stillheart.encoding.trajectory import Trajectory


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
    """(readout,) trust from 0 to 1."""
    displacement: Displacement | None = None
    noise_sigma: float | None = None
    """Of a complex sample, if measured."""
    reference: np.ndarray | None = None
    """(readout,): Cartesian lines that give the coil maps and stay out of the image."""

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
        )

    @property
    def is_all_trusted(self) -> bool:
        return self.weights is None or bool(self.weights.all())

    def trusted(self) -> "Samples":
        """Without the readouts of weight 0."""
        return self if self.weights is None or self.is_all_trusted else self.subset(np.flatnonzero(self.weights))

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

    def translation_ramps(self) -> np.ndarray:
        """The factors (readout, sample or 1) that undo the heart's translation."""
        if self.displacement is None:
            return np.ones((len(self.data), 1), np.float32)
        return phase_ramps(self.trajectory[:], self.displacement.shifts_mm[0] / self.voxel_mm)

    def corrected_data(self) -> np.ndarray:
        """The data with the heart's translation undone."""
        return self.data if self.displacement is None else self.data * self.translation_ramps()[..., None]

    def noise_level(self) -> float:
        """`noise_sigma`, or else an estimate from the weakest direction in coil space at the end of the readouts."""
        if self.noise_sigma is not None:
            return self.noise_sigma
        outer = self.data[:: len(self.data) // 2000 + 1, -max(self.data.shape[1] // 16, 2) :]
        vectors = outer.reshape(-1, outer.shape[-1]).astype(np.complex128)
        powers = np.linalg.eigvalsh(vectors.conj().T @ vectors / len(vectors))
        return float(np.sqrt(powers[powers > 1e-9 * powers[-1]][0])) if powers[-1] > 0 else 0.0
