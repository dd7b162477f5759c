"""A scan sorted into frames, and the way from a solved frame back to the image."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.encoding.data_term import weights_for
from stillheart.encoding.fourier import middle, shifted
from stillheart.encoding.samples import Samples, some_of
from stillheart.encoding.terms import Grid
from stillheart.kernels.axis_matrix import interpolated
from stillheart.recon.calibration import MAP_MATRIX
from stillheart.recon.five_d.body_box import BOX_MATRIX, body_box
from stillheart.recon.outside.surroundings import Surroundings

_CENTRE_MATRIX = max(BOX_MATRIX, MAP_MATRIX) + 4  # those are rounded up to sizes that suit the FFT
_CENTRE_READOUTS = 40_000  # many times what it takes to fill the middle of k-space
_LEAST_RATIO = 1.15  # a grid that is hardly coarser saves less than its detail costs
_LEAST_SHIFT_VOXELS = 0.05
_EDGE_VOXELS = 2  # a solve heaps into these whatever the breath brings in

Move = Callable[[np.ndarray], np.ndarray]


@dataclass
class Binned:
    """Samples with a cardiac and a respiratory bin for each readout."""

    samples: Samples
    """Its data are read a part at a time."""
    respiratory: np.ndarray
    """(readout,) bin."""
    cardiac: np.ndarray
    """(readout,) bin."""
    breaths: int
    phases: int
    surroundings: Surroundings | None = None
    """The body beyond the field of view, whose signal is still in the data."""
    _moves: dict[int | None, Move] = field(default_factory=dict, init=False, repr=False)

    def subset(self, readouts: np.ndarray) -> "Binned":
        """Return some of the readouts, with their bins."""
        samples = self.samples.subset(readouts)
        return replace(self, samples=samples, respiratory=self.respiratory[readouts], cardiac=self.cardiac[readouts])

    def filling(self) -> float:
        """The share of the grid's k-space that a frame of median size covers: the sum of its solver's weights."""
        frame = self.respiratory * self.phases + self.cardiac
        sizes = np.bincount(frame)
        own = self.samples.subset(np.flatnonzero(frame == np.argsort(sizes)[len(sizes) // 2]))
        return float(np.broadcast_to(weights_for(own.model()), own.trajectory.shape).sum()) if len(own.data) > 1 else 0

    def centre(self) -> Samples:
        """The middle of k-space, which gives the coil maps and the body's outline."""
        some = self.samples.subset(some_of(len(self.cardiac), _CENTRE_READOUTS))
        return some.cropped(float(self.samples.fov_mm.max()) / _CENTRE_MATRIX)

    def box(self, crop: bool) -> tuple[slice, ...]:
        """What is solved: the body, or else the whole field of view."""
        return body_box(self.centre()) if crop else middle(self.samples.shape, self.samples.shape)

    def coarsened(self, most_voxels: float, crop: bool) -> "Binned":
        """On a grid whose `box` has about `most_voxels`; itself, if that is so already."""
        return self.at(self.resolution_mm(most_voxels, crop))

    def resolution_mm(self, most_voxels: float, crop: bool) -> float | None:
        """That of such a grid; None for its own."""
        ratio = (np.prod(self.samples.shape) / most_voxels) ** (1 / 3)
        if ratio >= _LEAST_RATIO:
            some = self.subset(some_of(len(self.cardiac), _CENTRE_READOUTS // 3))
            ratio = (np.prod([span.stop - span.start for span in some.box(crop)]) / most_voxels) ** (1 / 3)
        if ratio < _LEAST_RATIO:
            return None
        return 1.07 * float(ratio * self.samples.voxel_mm.prod() ** (1 / 3))  # sides are rounded up to suit the FFT

    def at(self, resolution_mm: float | None) -> "Binned":
        """Return the problem at this resolution, or itself for None."""
        if resolution_mm is None:
            return self
        samples, kept = self.samples.coarsened(resolution_mm, lazy=True)
        return replace(self, samples=samples, respiratory=self.respiratory[kept], cardiac=self.cardiac[kept])

    def within(self, box: tuple[slice, ...]) -> Samples:
        """The samples for an image of just this box."""
        return replace(self.samples, box=box)

    def magnitude(self, frame: np.ndarray, box: tuple[slice, ...], respiratory: int | None) -> np.ndarray:
        """A solved frame over `box` as a volume on the whole grid, at a bin's place or else at end-expiration."""
        volume = np.zeros(self.samples.shape, np.complex64)
        volume[box] = frame
        if respiratory not in self._moves:
            self._moves[respiratory] = self.move_to(respiratory, self.box(crop=False))
        return np.abs(self._moves[respiratory](volume))

    def move_to(self, respiratory: int | None, box: tuple[slice, ...]) -> Move:
        """What takes an image of `box` from end-expiration to a bin's place. What comes in from outside is 0."""
        if respiratory is None or self.samples.displacement is None:
            return np.asarray
        motion = self.samples.displacement.subset(np.flatnonzero(self.respiratory == respiratory))
        grid, shift = Grid(self.samples.shape, self.samples.voxel_mm), motion.shifts_mm[0].mean(0)
        if bend := motion.mean_bend(grid):
            move: Move = bend.on(part := grid.within(box)).forward
            shifts_mm = [interpolated(along, part.places_in(bend.nodes)) for along in bend.field_mm.astype("f4")]
        elif max(abs(shift / grid.voxel_mm)) > _LEAST_SHIFT_VOXELS:
            move, shifts_mm = functools.partial(shifted, shift_voxels=shift / grid.voxel_mm), list(shift)
        else:
            return np.asarray
        was_seen = np.True_
        for axis, place in enumerate(np.ogrid[box]):
            source, last = place - shifts_mm[2 - axis] / grid.voxel_mm[2 - axis], grid.shape[axis] - 1
            low, high = np.minimum(place, _EDGE_VOXELS), np.maximum(place, last - _EDGE_VOXELS)
            was_seen = was_seen & (source > low - 0.5) & (source < high + 0.5)
        return lambda image: move(image) * was_seen

    def travel_voxels(self, respiratory: int | None) -> np.ndarray:
        """(z, y, x): how far the heart lies from end-expiration in a bin."""
        if respiratory is None or (motion := self.samples.displacement) is None:
            return np.zeros(3)
        return np.abs(motion.shifts_mm[0, self.respiratory == respiratory].mean(0) / self.samples.voxel_mm)[::-1]
