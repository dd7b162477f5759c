"""Terms that share their readouts, set up for the fused transforms. Only the signal model's own code sees this."""

import functools
from typing import Any

import numpy as np

from stillheart.encoding.back_end import LineFft, Nufft
from stillheart.encoding.terms import Grid, Operator, Term
from stillheart.encoding.trajectory import Indexable, Trajectory, inside_band


class Block:
    """B = W^(1/2) A for these readouts, with `weights` W (readout, sample or 1). Samples of weight 0 cost nothing."""

    def __init__(
        self, trajectory: Trajectory, grid: Grid, terms: list[Term], maps: Any, weights: np.ndarray | None = None
    ) -> None:
        k, weights = trajectory[:], np.ones((1, 1), np.float32) if weights is None else weights
        lines = None if maps is None else LineFft.if_on_grid(trajectory, grid.shape)
        self.root_weights = np.sqrt(weights, dtype=np.float32) * (lines.is_held if lines else inside_band(k))
        self._transform = lines or Nufft(k, grid.shape, np.broadcast_to(self.root_weights > 0, k.shape[:2]))
        self._maps: Any = lines.laid_out(maps) if lines else None if maps is None else np.asarray(maps)
        self._factors = [term.conjugate_factors(k, grid, self.root_weights) for term in terms]
        self._changes: list[list[Operator]] = [[change.on(grid) for change in term.changes] for term in terms]
        # One term's phase ramps cancel in B^H B, and whole lines then need no transform along x.
        is_fused = lines and lines.is_whole and len(terms) == 1 and weights.shape[1] == 1
        self._line_weights = weights[:, 0] * np.square(np.abs(terms[0].gains)) if is_fused else None
        self._shape = grid.shape

    def forward(self, image: np.ndarray, add_to: np.ndarray | None = None) -> np.ndarray:
        """B x: (readout, sample, coil), added in place to a contiguous `add_to` if that is given."""
        for changes, factors in zip(self._changes, self._factors, strict=True):
            add_to = self._transform.forward(_changed(image, changes), self._maps, factors.conj(), add_to)
        assert add_to is not None
        return add_to

    def adjoint(self, data: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
        """B^H (gains y), for real `gains` (readout, sample or 1)."""
        images = (
            _changed_back(self._transform.adjoint(data, self._maps, f if gains is None else f * gains), changes)
            for changes, f in zip(self._changes, self._factors, strict=True)
        )
        return functools.reduce(np.add, images)

    def normal(self, image: np.ndarray, less: np.ndarray | None = None) -> np.ndarray:
        """B^H B x. With data y as `less`, B^H (B x - W^(1/2) y), which costs hardly more."""
        if self._line_weights is None or not isinstance(self._transform, LineFft):
            weighted = None if less is None else -self.root_weights[..., None] * less
            return self.adjoint(self.forward(image, weighted))
        added = None if less is None else (less, -self.root_weights * self._factors[0])
        through = self._transform.normal(_changed(image, self._changes[0]), self._maps, self._line_weights, added)
        return _changed_back(through, self._changes[0])

    def residual(self, image: np.ndarray | None, data: Indexable, scale: float = 1) -> np.ndarray:
        """W^(1/2) (A x - scale y), with x = 0 for None. `data[:]` must give a copy, which becomes the result."""
        residual = data[:]
        floats = residual.view(np.float32)
        floats *= (np.float32(-scale) * self.root_weights)[..., None]
        return residual if image is None else self.forward(image, residual)

    def curvature(self) -> np.ndarray:
        """|C^H C 1|, (z, y, x): how many voxels each one feeds. It is over 1 where a warp stretches tissue."""
        ones = np.ones(self._shape, np.complex64)
        return functools.reduce(np.add, (np.abs(_changed_back(_changed(ones, own), own)) for own in self._changes))

    def noise_power(self) -> float:
        """The variance of B^H W^(1/2) n for noise n of unit variance."""
        return float(np.mean([np.square(np.abs(f) * self.root_weights).sum(dtype=float) for f in self._factors]))


def _changed(image: np.ndarray, changes: list[Operator]) -> np.ndarray:
    return functools.reduce(lambda done, change: change.forward(done), changes, image)


def _changed_back(image: np.ndarray, changes: list[Operator]) -> np.ndarray:
    return functools.reduce(lambda done, change: change.adjoint(done), changes[::-1], image)
