"""The encoding operators of earlier releases, on today's signal model."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stillheart.encoding.block import Block
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.coil_maps import MapMethod
from stillheart.encoding.data_term import DataTerm, Quadratic, weights_for
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid
from stillheart.kernels.vectors import added as added
from stillheart.motion.breathing.breathing_states import Registered
from stillheart.recon.still import cartesian_problem
from stillheart.workers import HERE, Workers

Encoding = Quadratic


def non_cartesian_encoding(samples: Samples, maps: np.ndarray, workers: Workers = HERE) -> DataTerm:
    return samples.data_term(maps, workers)


def preconditioning_weights(samples: Samples) -> np.ndarray:
    return weights_for(samples.model(), samples.weights)


def add_prediction(samples: Samples, maps: np.ndarray, image: np.ndarray, data: np.ndarray) -> np.ndarray:
    centre_mm = np.zeros(3) if samples.box is None else samples.model().grid.centre_mm
    return samples.model().on(Grid(image.shape, samples.voxel_mm, centre_mm), maps).forward(image, data)


def cartesian_states(samples: Samples) -> Iterator[tuple[int, LineProfiles, np.ndarray]]:
    lines: Any = samples.trajectory
    shares = preconditioning_weights(samples)[:, 0] * np.prod(lines.grid_fov_voxels)
    for state, chosen, part in samples.by_state():
        line = np.unique(lines.steps[chosen], axis=0, return_inverse=True)[1].ravel()
        yield state, LineProfiles.of(part), np.bincount(line, shares[chosen])


class CartesianEncoding(DataTerm):
    def __init__(self, lines: LineProfiles, maps: Any, weights: np.ndarray | None = None) -> None:
        samples, own = lines.samples(), np.ones(len(lines.steps)) if weights is None else weights
        super().__init__(samples.model(maps), samples.data, weights=own[:, None] / np.prod(lines.grid_shape))
        power = (own**2 / lines.copies).sum() / lines.grid_fov_voxels[2]
        self.noise_gain = float(np.sqrt(power) / np.prod(lines.grid_shape[:2]))


class CartesianProblem:
    def __init__(self, samples: Samples, maps_by: MapMethod, workers: Workers) -> None:
        self.lines, self._data_term_on = cartesian_problem(samples, maps_by, workers)
        self.shape = self.lines.grid_shape

    def encoding(self, shape: tuple[int, ...]) -> DataTerm:
        return self._data_term_on(shape)


class DeformedEncoding(Registered):
    def __init__(self, states: Iterable[tuple[Any, ...]], workers: Workers = HERE) -> None:
        pairs = [(build(*arguments), warp) for warp, build, *arguments in states]
        super().__init__([term for term, _ in pairs], [warp for _, warp in pairs])
        self.noise_gain = float(np.linalg.norm([term.noise_gain for term, _ in pairs]))


class NonCartesianOperator(Block):
    def __init__(self, samples: Samples, maps: np.ndarray, weights: np.ndarray | None = None) -> None:
        motion = samples.displacement and replace(samples.displacement, deformation=None)
        model = replace(samples, displacement=motion).model()
        weights = preconditioning_weights(samples) if weights is None else weights
        super().__init__(model.trajectory, model.grid, model.terms, maps, weights)
        self.noise_gain = float(np.sqrt(self.noise_power()))


class NonCartesianEncoding(NonCartesianOperator):
    def __init__(self, samples: Samples, maps: np.ndarray, weights: np.ndarray | None = None) -> None:
        super().__init__(samples, maps, weights)
        self.back_projection = self.adjoint(samples.data, self.root_weights)
