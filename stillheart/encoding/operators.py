"""The encoding operator A = sampling x Fourier x coils (x motion), as every solver sees it."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from stillheart.compute import in_pieces
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.density import density_weights, inside_band, pipe_menon
from stillheart.encoding.displacement import phase_ramps, regrid
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.samples import Samples
from stillheart.encoding.strips import CoilStrips
from stillheart.encoding.trajectory import CartesianLines
from stillheart.encoding.warp import Warp
from stillheart.workers import HERE, Workers

_JOIN_MM = 5.0


class Encoding(Protocol):
    """The data term 1/2 ||W^(1/2) (A x - y)||^2, whose gradient is `normal(x) - back_projection`.

    W is chosen so that A^H W A is close to the identity wherever k-space was sampled, and nowhere far above.
    """

    back_projection: np.ndarray
    """A^H W y: (z, y, x), complex64."""
    noise_gain: float
    """The standard deviation of `back_projection` for data of unit noise."""

    def normal(self, image: np.ndarray) -> np.ndarray:
        """A^H W A x."""
        ...


class CartesianEncoding:
    """Lines on the encoded grid, already transformed along x."""

    def __init__(self, lines: LineProfiles, maps: np.ndarray | CoilStrips, weights: np.ndarray | None = None) -> None:
        """`maps` is (*lines.grid_shape, coil); `weights` is (line,)."""
        self._maps, self._steps = maps if isinstance(maps, CoilStrips) else CoilStrips(maps), lines.steps
        self._weights = np.ones(len(lines.steps)) if weights is None else weights
        self.back_projection = self._maps.back_projection(lines.profiles, lines.steps, self._weights)
        power = (self._weights**2 / lines.copies).sum() / lines.grid_fov_voxels[2]
        self.noise_gain = float(np.sqrt(power) / np.prod(lines.grid_shape[:2]))

    def normal(self, image: np.ndarray) -> np.ndarray:
        return self._maps.normal(image, self._steps, self._weights)


class _State:
    """W_s^H (A_s^H W A_s) W_s."""

    def __init__(self, warp: Warp, build: Callable[..., Encoding], *arguments: Any) -> None:
        self._warp, self._encoding = warp, build(*arguments)

    def summary(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its terms in the back-projection, in the crowding and in the noise's power."""
        own = self._encoding.back_projection
        return self._warp.adjoint(own), self._warp.crowding(own.shape), np.array([self._encoding.noise_gain**2])

    def normal(self, image: np.ndarray) -> np.ndarray:
        return self._warp.adjoint(self._encoding.normal(self._warp.forward(image)))


class DeformedEncoding:
    """A = (A_s W_s) over the states s of a deformation, so A^H W A = sum_s W_s^H (A_s^H W A_s) W_s."""

    def __init__(self, states: Iterable[tuple[Any, ...]], workers: Workers = HERE) -> None:
        """A state is its warp, a function that gives its encoding, and that function's arguments."""
        self._workers, self._states = workers, list(workers.in_turn(lambda own: workers.keep(_State, *own), states))
        summaries = workers.in_turn(lambda state: workers.run(_State.summary, state), self._states)
        self.back_projection, crowding, power = functools.reduce(added, summaries)
        self.noise_gain = float(np.sqrt(power[0]))
        self.crowding = np.maximum(crowding / np.float32(len(self._states)), 1)
        """(z, y, x), at least 1."""

    def normal(self, image: np.ndarray) -> np.ndarray:
        parts = self._workers.in_turn(lambda state: (self._workers.run(_State.normal, state, image),), self._states)
        return functools.reduce(added, parts)[0]


def added(totals: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> Any:
    """Each term added to its total, in place if that can be written."""
    totals = [np.require(total, requirements="W") for total in totals]
    for total, term in zip(totals, terms, strict=True):
        in_pieces(operator.iadd, total, term)
    return totals


def cartesian_states(samples: Samples) -> Iterator[tuple[int, LineProfiles, np.ndarray]]:
    """Each state, its lines and their weights. A line's copies share its 1, and doubted ones count for less."""
    assert isinstance(samples.trajectory, CartesianLines)
    trust = np.ones(len(samples.data)) if samples.weights is None else samples.weights
    line = np.unique(samples.trajectory.steps, axis=0, return_inverse=True)[1].ravel()
    shares = trust / np.bincount(line, trust).clip(1)[line]
    for state, chosen, part in samples.by_state():
        yield state, LineProfiles.of(part), np.bincount(np.unique(line[chosen], return_inverse=True)[1], shares[chosen])


def non_cartesian_encoding(samples: Samples, maps: np.ndarray, workers: Workers = HERE) -> Encoding:
    """For any kind of motion."""
    if (bent := samples.deformation) is None:
        return NonCartesianEncoding(samples, maps)
    weights, shared = preconditioning_weights(samples), workers.share(maps)
    states = (
        (bent.warp(state, samples.shape, samples.voxel_mm), NonCartesianEncoding, part, shared, weights[chosen])
        for state, chosen, part in samples.by_state()
    )
    return DeformedEncoding(states, workers)


class NonCartesianOperator:
    """A x = sum_l exp(-2 pi i k.d_l) F(S m_l x), over the layers of the samples' displacement."""

    def __init__(self, samples: Samples, maps: np.ndarray, weights: np.ndarray | None = None) -> None:
        """`maps` is (*samples.shape, coil); `weights` (readout, sample) replace `preconditioning_weights`."""
        k, displacement = samples.trajectory[:], samples.displacement
        self._transform, self._maps = Nufft(k, samples.shape), maps
        self.root_weights = root = np.sqrt(preconditioning_weights(samples) if weights is None else weights)
        shifts_mm = np.zeros((1, len(k), 3)) if displacement is None else displacement.shifts_mm
        self._ramps = [phase_ramps(k, layer / samples.voxel_mm, root) for layer in shifts_mm]
        self._shares: list[np.ndarray | np.float32] = [np.float32(1)]
        if displacement is not None and displacement.shares is not None:
            softened = displacement.softened_shares(_JOIN_MM / samples.fov_mm[::-1])
            self._shares = [regrid(share, samples.shape) for share in softened]
        self.noise_gain = float(np.sqrt(np.square(np.square(root), dtype=float).sum()))

    def forward(self, image: np.ndarray, add_to: np.ndarray | None = None) -> np.ndarray:
        """W^(1/2) A x: (readout, sample, coil). It is added to `add_to` in place, if that is given."""
        data = add_to
        for ramps, share in zip(self._ramps, self._shares, strict=True):
            data = self._transform.forward(image * share, self._maps, ramps.conj(), add_to=data)
        assert data is not None
        return data

    def adjoint(self, data: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
        """The adjoint of `forward`, after real `gains` (readout, sample)."""
        layers = (
            share * self._transform.adjoint(data, self._maps, ramps if gains is None else ramps * gains)
            for ramps, share in zip(self._ramps, self._shares, strict=True)
        )
        return functools.reduce(np.add, layers)

    def normal(self, image: np.ndarray) -> np.ndarray:
        return self.adjoint(self.forward(image))


class NonCartesianEncoding(NonCartesianOperator):
    """The operator with its data."""

    def __init__(self, samples: Samples, maps: np.ndarray, weights: np.ndarray | None = None) -> None:
        super().__init__(samples, maps, weights)
        self.back_projection = self.adjoint(samples.data, self.root_weights)


def preconditioning_weights(samples: Samples) -> np.ndarray:
    """Density weights (readout, sample) that level off where readouts lie more than a k-space cell apart.

    Weights that kept rising there would give lone readouts eigenvalues far above 1 and force tiny steps.
    A narrow kernel stands in for the squared sinc of Ong et al., IEEE Trans Med Imaging 2020;39:1646.
    """
    k = samples.trajectory[:]
    start = density_weights(samples.trajectory, samples.shape, samples.weights, iterations=1)
    weights = pipe_menon(k, samples.shape, start, 2, oversampling=2, periodic=True) * inside_band(k)
    # A lone readout has eigenvalue 1 when each sample stands for its stretch of a tube one cell wide.
    sides = np.array(samples.shape[::-1], np.float32)
    stretch_cells = np.linalg.norm(np.gradient(k[:: len(k) // 200 + 1] * sides, axis=1), axis=-1).mean(0)
    np.minimum(weights, np.minimum(stretch_cells, 1) / sides.prod(), out=weights)
    # Where a doubted readout has no neighbour to share with, it must still count for less.
    return (
        weights if samples.weights is None else weights * np.minimum(2 * samples.weights, 1)[:, None].astype(np.float32)
    )
