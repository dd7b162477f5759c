"""A Cartesian scan as a data term, at any resolution."""

from dataclasses import dataclass, replace

import numpy as np

from stillheart.encoding.cartesian import LineProfiles, zero_filled
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.data_term import DataTerm, weights_for
from stillheart.encoding.density import lone_line_gains, lone_line_share
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid
from stillheart.encoding.trajectory import CartesianLines
from stillheart.encoding.warm_term import WarmDataTerm
from stillheart.kernels.cell_fft import fast_size
from stillheart.kernels.strips import CoilStrips
from stillheart.recon.calibration import cartesian_maps
from stillheart.workers import HERE, Workers


@dataclass
class Coils:
    """Coil maps as the solver needs them."""

    maps: CoilStrips
    lone_line_share: float


class CartesianProblem:
    """Images lie on the encoded grid, padded to suit the FFT."""

    def __init__(
        self, samples: Samples, maps_by: MapMethod, workers: Workers = HERE, precondition: bool = False
    ) -> None:
        """With `precondition`, the lines have their `lone_line_gains`."""
        assert isinstance(samples.trajectory, CartesianLines)
        self._trajectory = samples.trajectory.padded(tuple(fast_size(n) for n in samples.trajectory.grid_shape[:2]))
        self._samples = samples = zero_filled(replace(samples, trajectory=self._trajectory))
        self._maps_by, self._workers, self._precondition = maps_by, workers, precondition
        self.lines = LineProfiles.for_maps(replace(samples, displacement=None) if samples.deformation else samples)
        """Those that calibrate the coils."""
        self.grid = Grid(self.lines.grid_shape, self.lines.grid_voxel_mm(samples.voxel_mm))

    def coils(self, shape: tuple[int, ...]) -> Coils:
        """Estimate them for images of `shape` (z, y, x)."""
        maps = cartesian_maps(self.lines, self._maps_by, shape)
        return Coils(CoilStrips(maps), lone_line_share(maps))

    def data_term(self, coils: Coils, curvature: np.ndarray | None = None, start: np.ndarray | None = None) -> DataTerm:
        """For images of the maps' shape, solved from any `start`. `curvature` is as for `DataTerm`."""
        model = self._samples.model().on(self.grid.resized(coils.maps.shape[:3]), coils.maps)
        weights = weights_for(model, self._samples.image_weights)
        if self._precondition:
            weights *= lone_line_gains(self._trajectory, weights[:, 0] > 0, coils.lone_line_share)[:, None]
        if start is not None:
            return WarmDataTerm(model, self._samples.data, weights, start, self._workers, curvature)
        return DataTerm(model, self._samples.data, None, weights, self._workers, curvature)
