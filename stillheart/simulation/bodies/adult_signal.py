"""The k-space of an adult, from voxels that are finer than the image's."""

import functools
from collections.abc import Callable

import numpy as np

from stillheart.encoding.nufft import Nufft
from stillheart.kernels.axis_matrix import regrid
from stillheart.kernels.vectors import phase_ramps
from stillheart.kernels.warp import Warp
from stillheart.mrd.geometry import Geometry
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.bodies.tissues import Grid, smooth_step
from stillheart.simulation.coil_array import CoilArray

_TRUNK_MM, _HEART_MM = np.array([480.0, 250, 380]), np.full(3, 204.0)
_HEART_RADIUS_MM = 86  # tissue within is on the finer grid
_BREATH_STEP_MM = 1.6
_MOST_MAPS = 16
_SAMPLES_AT_ONCE = 12_000_000


class AdultSignal:
    """The trunk is blended between breathing states. The heart takes the nearest, and the rest as a translation."""

    def __init__(self, adult: Adult, coils: CoilArray, geometry: Geometry, is_slab: bool) -> None:
        """With `is_slab`, tissue beyond the field of view along y and z is saturated."""
        self.adult, self._coils, self._geometry, self._is_slab = adult, coils, geometry, is_slab
        size, voxel_mm = adult.subject.size, float(geometry.voxel_mm.min())
        self._trunk = Grid.over(adult.body.landmarks.torso_mm, _TRUNK_MM * size, max(0.9 * voxel_mm, 1.7 * size))
        self._heart = Grid.over(adult.heart_mm, _HEART_MM * size, max(0.8 * voxel_mm, 1.0 * size))

    def of(self, adult: Adult) -> "AdultSignal":
        """Another body in the same scanner."""
        return AdultSignal(adult, self._coils, self._geometry, self._is_slab)

    @functools.cached_property
    def mixing(self) -> np.ndarray:
        """(coil, map): makes coils of the fewer maps that are simulated."""
        maps = self._coils.sensitivities(self._trunk.nodes_mm(20)).reshape(-1, len(self._coils.names))
        return np.linalg.svd(maps / np.linalg.norm(maps, axis=1, keepdims=True), False)[2][:_MOST_MAPS].T

    def acquire(
        self, k: Callable[[np.ndarray], np.ndarray], cardiac: np.ndarray, inspiration: np.ndarray,
        off_path_mm: np.ndarray | float = 0, turn: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        """Data (readout, sample, map), and the (coil, map) matrix that makes coils of them.

        `k(readouts)` is (readout, sample, 3) in cycles per mm; the states are (readout,). The heart is moved by a
        further `off_path_mm` (readout, 3), and the signal at any points (..., 3) is multiplied by `turn` of them.
        """
        mixing = self.mixing
        data = np.zeros((len(cardiac), k(np.arange(1)).shape[1], mixing.shape[1]), np.complex64)
        travel_mm = np.linalg.norm(self.adult.subject.excursion_mm) * np.ptp(inspiration)
        count = int(np.ceil(travel_mm / _BREATH_STEP_MM / self.adult.subject.size)) + 1
        breaths = np.linspace(inspiration.min(), inspiration.max(), min(count, 12))
        states = self.adult.body.states
        by_breath, by_beat = _shares(inspiration, breaths), _shares(cardiac if states[0] < 0 else abs(cardiac), states)
        maps = self._maps(self._trunk, turn)
        for level, shares in zip(breaths, by_breath, strict=True):
            self._add(data, k, shares, self._trunk, self._breathed(self._trunk, self._trunk_volume, float(level)), maps)
        maps, nearest = self._maps(self._heart, turn), by_breath.argmax(0)
        rest_mm = np.outer(inspiration - breaths[nearest], self.adult.subject.excursion_mm) + off_path_mm
        for state, shares in zip(states, by_beat, strict=True):
            if not shares.any():
                continue
            beaten = self._beaten(float(state))
            for index in np.unique(nearest[shares > 0]):
                heart = self._breathed(self._heart, beaten, float(breaths[index]))
                self._add(data, k, shares * (nearest == index), self._heart, heart, maps, rest_mm)
        return data, mixing.astype(np.complex64)

    def true_kspace(self, k_per_mm: np.ndarray, cardiac: float, inspiration: float) -> np.ndarray:
        """(readout, sample) of what lies in the field of view, seen by a uniform coil."""
        data, everything = np.zeros((*k_per_mm.shape[:2], 1), np.complex64), np.ones(len(k_per_mm))
        for grid, volume in ((self._trunk, self._trunk_volume), (self._heart, self._beaten(cardiac))):
            window = self._window(grid, (0, 1, 2))[..., None].astype(np.complex64)
            k = functools.partial(np.take, k_per_mm, axis=0)
            self._add(data, k, everything, grid, self._breathed(grid, volume, inspiration), window)
        return data[..., 0]

    @functools.cached_property
    def _trunk_volume(self) -> np.ndarray:
        """Faded out where the heart's grid takes over."""
        return self.adult.body.render(self._trunk) * self._beyond_heart(self._trunk)

    @functools.cached_property
    def _heart_in(self) -> Callable[[float], np.ndarray]:
        return self.adult.body.in_each_state(self._heart)

    def _beyond_heart(self, grid: Grid) -> np.ndarray:
        squares = [(axis - np.float32(at)) ** 2 for axis, at in zip(grid.axes_mm, self.adult.heart_mm, strict=True)]
        return smooth_step((np.sqrt(sum(squares)) / self.adult.subject.size - _HEART_RADIUS_MM) / 8 + 1)

    def _beaten(self, state: float) -> np.ndarray:
        field_mm = self.adult.body.beat_mm(self._heart.nodes_mm(3 * self.adult.subject.size), abs(state))
        return _warped(self._heart, self._heart_in(state), field_mm) * (1 - self._beyond_heart(self._heart))

    def _breathed(self, grid: Grid, volume: np.ndarray, inspiration: float) -> np.ndarray:
        if not inspiration:
            return volume
        return _warped(grid, volume, self.adult.breath_mm(grid.nodes_mm(6 * self.adult.subject.size), inspiration))

    def _maps(self, grid: Grid, turn: Callable[[np.ndarray], np.ndarray] | None) -> np.ndarray:
        nodes_mm = grid.nodes_mm(6 * self.adult.subject.size)
        coarse = self._coils.sensitivities(nodes_mm) @ self.mixing.conj() * (turn(nodes_mm)[..., None] if turn else 1)
        maps = regrid(coarse.astype(np.complex64), grid.shape)
        if self._is_slab:
            maps *= self._window(grid, (1, 2))[..., None]
        return maps

    def _window(self, grid: Grid, image_axes: tuple[int, ...]) -> np.ndarray:
        window = np.ones(grid.shape, np.float32)
        for axis in image_axes:
            along = sum(
                a * np.float32(d) for a, d in zip(grid.axes_mm, self._geometry.directions[axis], strict=True) if d
            )
            window *= smooth_step((self._geometry.fov_mm[axis] / 2 - np.abs(along)) / 8)
        return window

    def _add(
        self, data: np.ndarray, k: Callable[[np.ndarray], np.ndarray], shares: np.ndarray, grid: Grid,
        volume: np.ndarray, maps: np.ndarray, shifts_mm: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        everyone = np.flatnonzero(shares)
        most = _SAMPLES_AT_ONCE // data.shape[1] + 1
        for chosen in (everyone[start : start + most] for start in range(0, len(everyone), most)):
            per_voxel = k(chosen) * np.float32(grid.voxel_mm)
            held = np.abs(per_voxel).max(-1) < 0.5  # the grid has no finer detail
            places = grid.centre_mm + (np.zeros((len(chosen), 3)) if shifts_mm is None else shifts_mm[chosen])
            factors = phase_ramps(per_voxel, -places / grid.voxel_mm, held * shares[chosen, None] * grid.voxel_mm**3)
            data[chosen] += Nufft(per_voxel, grid.shape).forward(volume, maps, factors)


def _warped(grid: Grid, volume: np.ndarray, field_mm: np.ndarray) -> np.ndarray:
    return Warp(np.moveaxis(field_mm / grid.voxel_mm, -1, 0), grid.shape).forward(volume)


def _shares(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(level, value): the weights of linear interpolation."""
    return np.array([np.interp(values, levels, corner) for corner in np.eye(len(levels))], np.float32)
