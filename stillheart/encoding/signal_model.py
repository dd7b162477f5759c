"""The one place where an image becomes data."""

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stillheart.encoding.block import Block
from stillheart.encoding.terms import Effect, Grid, Term
from stillheart.encoding.trajectory import Indexable, Trajectory
from stillheart.kernels.axis_matrix import regrid
from stillheart.kernels.rows import ChosenRows
from stillheart.kernels.vectors import added
from stillheart.workers import HERE, Workers

Readouts = np.ndarray | slice


class SignalModel:
    """(A x)[n, k, c] = sum over terms of g_n exp(-2 pi i k.d_n) sum_r S_c(r) (C x)(r) exp(-2 pi i k.r).

    Images x are (z, y, x) and data (readout, sample, coil), both complex64. The coil maps S are (z, y, x, coil);
    without them, images are coil images. Effects give the terms, and act on the image in the order given. Samples
    beyond what the grid resolves are 0. Pruessmann et al., MRM 2001;46:638; Batchelor et al., MRM 2005;54:1273.
    """

    def __init__(self, trajectory: Trajectory, grid: Grid, maps: Any = None, *effects: Effect) -> None:
        """`trajectory` is in cycles per voxel of `grid`, which spans the scan's field of view."""
        self.trajectory, self.grid, self.maps = trajectory, grid, maps
        self._field_of_view, self.terms = grid, [Term.plain(trajectory.shape[0])]
        self.terms = self.with_effects(*effects).terms

    def forward(self, image: np.ndarray, add_to: np.ndarray | None = None) -> np.ndarray:
        """A x. It is added to `add_to` in place, if that is given."""
        coils = (image if self.maps is None else self.maps).shape[3]
        data = np.zeros((*self.trajectory.shape, coils), np.complex64) if add_to is None else add_to
        for readouts, part in self.parts():
            data[readouts] = Block(*part, self.maps).forward(image, np.ascontiguousarray(data[readouts]))
        return data

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """A^H y."""
        return self.summed(lambda block, _, own: [block.adjoint(own[:])], data)[0]

    def normal(self, image: np.ndarray) -> np.ndarray:
        """A^H A x. For many of these, a `DataTerm` is quicker, since it keeps what each has to set up."""
        return functools.reduce(np.add, (Block(*part, self.maps).normal(image) for _, part in self.parts()))

    def with_effects(self, *effects: Effect) -> "SignalModel":
        terms = self.terms
        for effect in effects:
            terms = [changed for term in terms for changed in effect.terms(term, self._field_of_view)]
        return self._with(terms=terms)

    def subset(self, readouts: Readouts) -> "SignalModel":
        """For some of the readouts."""
        chosen = np.arange(len(self.terms[0].gains))[readouts]
        return self._with(trajectory=self.trajectory.subset(chosen), terms=[t.subset(chosen) for t in self.terms])

    def on(self, grid: Grid, maps: Any = None) -> "SignalModel":
        """For images and maps on any other grid. The same tissue has values in proportion to a voxel's volume."""
        ratio = grid.voxel_mm / self.grid.voxel_mm
        return self._with(trajectory=self.trajectory.scaled(ratio), grid=grid, maps=maps)

    def coarsened(self, shape: tuple[int, ...]) -> "SignalModel":
        """For images of `shape` over the same field of view."""
        return self.on(self.grid.resized(shape), None if self.maps is None else regrid(self.maps, shape))

    def within(self, box: tuple[slice, ...]) -> "SignalModel":
        """For images of the voxels at `box`, with nothing outside it."""
        return self.on(self.grid.within(box), None if self.maps is None else np.ascontiguousarray(self.maps[box]))

    @property
    def power(self) -> np.ndarray:
        """(readout,): the mean |g|^2 of each readout's terms."""
        total = np.sum([term.readouts * np.square(np.abs(term.gains)) for term in self.terms], axis=0)
        return total / np.sum([term.readouts for term in self.terms], axis=0).clip(1)

    def parts(self, most_samples: float = np.inf) -> Iterator[tuple[Readouts, tuple[Trajectory, Grid, list[Term]]]]:
        """Readouts that have the same terms, and what a `Block` needs for them. No part is much over `most_samples`."""
        kind = np.zeros(len(self.terms[0].gains), int)
        for term in self.terms[::-1] if len(self.terms) > 1 else ():
            kind = np.unique(2 * kind + term.readouts, return_inverse=True)[1]
        length = self.trajectory.shape[1] if np.isfinite(most_samples) else 1
        for members in (np.flatnonzero(kind == index) for index in range(kind.max() + 1)):
            own = [term for term in self.terms if term.readouts[members[0]]]
            for piece in np.array_split(members, 1 + int(len(members) * length / most_samples)) if own else ():
                is_all = len(piece) == len(kind)
                trajectory = self.trajectory if is_all else self.trajectory.subset(piece)
                yield slice(None) if is_all else piece, (trajectory, self.grid, [term.subset(piece) for term in own])

    def summed(
        self, function: Callable[..., Sequence[np.ndarray]], data: Indexable, weights: np.ndarray | None = None,
        *arguments: Any, workers: Workers = HERE, most_samples: float = np.inf,
    ) -> Sequence[np.ndarray]:  # fmt: skip
        """One pass that keeps nothing: the sum over the parts of `function(block, readouts, data, *arguments)`."""
        maps, indices = workers.share(self.maps), np.arange(len(self.terms[0].gains))

        def of_part(item: tuple[Readouts, tuple[Any, ...]]) -> Sequence[np.ndarray]:
            chosen, own = indices[item[0]], None if weights is None else weights[item[0]]
            return workers.run(_on_block, function, item[1], maps, own, chosen, ChosenRows(data, chosen), *arguments)

        return functools.reduce(added, workers.in_turn(of_part, self.parts(most_samples)))

    def _with(self, **changes: Any) -> "SignalModel":
        model = copy.copy(self)
        vars(model).update(changes)
        return model


def _on_block(function: Callable[..., Any], part: tuple[Any, ...], maps: Any, weights: Any, *arguments: Any) -> Any:
    trajectory, grid, terms = part
    return function(Block(trajectory, grid, terms, maps, weights), *arguments)
