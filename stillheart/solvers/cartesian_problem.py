"""The encoding of a Cartesian scan, on its own grid or a coarser one."""

from dataclasses import replace

import numpy as np

from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.cell_fft import fast_size
from stillheart.encoding.coil_maps import MapMethod, coil_maps
from stillheart.encoding.operators import CartesianEncoding, DeformedEncoding, Encoding, cartesian_states
from stillheart.encoding.samples import Samples
from stillheart.encoding.strips import CoilStrips
from stillheart.encoding.trajectory import CartesianLines
from stillheart.errors import StillheartError
from stillheart.workers import Workers


def cartesian_maps(calibration: LineProfiles, method: MapMethod, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """(*shape, coil); by default on the lines' own grid."""
    if not calibration.can_calibrate:
        raise StillheartError(
            "the middle of k-space is not fully sampled, so there is no calibration region for coil maps; "
            "`default` gives the zero-filled image"
        )
    images = calibration.calibration_images(window=method == "adaptive")
    return coil_maps(images, shape or calibration.grid_shape, method)


class CartesianProblem:
    """The grid is padded to sides that suit the FFT; `lines.on_image_grid` undoes that."""

    def __init__(self, samples: Samples, maps_by: MapMethod, workers: Workers) -> None:
        assert isinstance(samples.trajectory, CartesianLines)
        sides = tuple(fast_size(n) for n in samples.trajectory.grid_shape[:2])
        samples = replace(samples, trajectory=samples.trajectory.padded(sides))
        self._maps_by, self._workers, self._bent = maps_by, workers, samples.deformation
        if self._bent is None:
            imaging, self.lines = LineProfiles.for_image_and_maps(samples)
            self._states = [(0, imaging, np.ones(len(imaging.steps)))]
        else:
            self.lines = LineProfiles.for_maps(replace(samples, displacement=None))  # coils do not move
            own = samples if samples.reference is None else samples.subset(np.flatnonzero(~samples.reference))
            self._states = list(cartesian_states(own.trusted()))
        self.shape, self._voxel_mm = self.lines.grid_shape, self.lines.grid_voxel_mm(samples.voxel_mm)

    def encoding(self, shape: tuple[int, ...]) -> Encoding:
        """For images of `shape` over the grid's field of view."""
        strips, states = CoilStrips(cartesian_maps(self.lines, self._maps_by, shape)), self._states
        if shape != self.shape:
            coarse = ((state, *lines.coarsened(shape), weights) for state, lines, weights in states)
            states = [(state, lines, weights[kept]) for state, lines, kept, weights in coarse]
        if self._bent is None:
            return CartesianEncoding(states[0][1], strips)
        shared, voxel_mm = self._workers.share(strips), self._voxel_mm * np.divide(self.shape, shape)[::-1]
        parts = ((self._bent.warp(s, shape, voxel_mm), CartesianEncoding, own, shared, w) for s, own, w in states)
        return DeformedEncoding(parts, self._workers)
