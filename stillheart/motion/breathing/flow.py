"""One Gauss-Newton step of a smooth field that explains what is left of several images."""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import linalg

_SLIDING = 0.12  # a gradient of the field above this is let be, as where organs slide
_ITERATIONS = 50
_DETAIL_VOXELS = 1.5
_GAIN_NODES, _GAIN_STEP, _GAIN_FLOOR = 1.0, 0.8, 0.02
_BEND_MM = 10  # turns a second difference into a strain
_STRETCH = 0.05  # the weight of first differences


class FlowEquations:
    """argmin_d sum_s ||r_s + grad x_s . sum_j a_sj d_j||^2 + sum_j m_j R(u_j + d_j), on coarse nodes.

    x_s are the model's images and r_s their residuals. R sums second differences, and more lightly first ones, so that
    a stretch or a turn is nearly free; each counts quadratically near 0 and linearly far from it.
    Horn and Schunck, Artif Intell 1981;17:185, with the data term pooled as in Bruhn et al., IJCV 2005;61:211.
    """

    def __init__(self, terms: int, nodes: tuple[int, ...], shape: tuple[int, ...], voxel_mm: np.ndarray) -> None:
        """Images have `shape` (z, y, x) and voxels of `voxel_mm` along x, y, z; `nodes` span the same box."""
        self._voxel_mm, self._node_mm = voxel_mm, voxel_mm * np.divide(shape, nodes)[::-1]
        self._pools = []
        for n, m in zip(shape, nodes, strict=True):
            place = ((np.arange(n) - n // 2) * m / n + m // 2).clip(0, m - 1)
            self._pools.append(((1 - np.abs(place - np.arange(m)[:, None])).clip(0) * m / n).astype(np.float32))
        self._curvature = np.zeros((terms, 3, terms, 3, *nodes), np.float32)
        self._slope = np.zeros((terms, 3, *nodes), np.float32)
        self._gain_curvature, self._gain_slope = np.zeros(nodes, np.float32), np.zeros(nodes, np.complex64)

    def add(self, image: np.ndarray, residual: np.ndarray, factors: np.ndarray, gain: float, blur_mm: float) -> None:
        """A state with `factors` a (term,), whose residual changes by about `gain` times any change in its image."""
        self._gain_curvature += gain * factors[0] ** 2 * self._pooled(image.real**2 + image.imag**2)
        self._gain_slope += factors[0] * self._pooled(image.conj() * residual)
        if blur_mm:
            image, residual = (ndimage.gaussian_filter(x, blur_mm / self._voxel_mm[::-1]) for x in (image, residual))
        else:  # broad changes of brightness are not motion, and would make it come out a fifth too small
            image, residual = (x - ndimage.gaussian_filter(x, _DETAIL_VOXELS, truncate=2.5) for x in (image, residual))
        slopes = np.stack(np.gradient(image, *self._voxel_mm[::-1].astype(np.float32))[::-1])
        products = self._pooled((slopes[:, None] * slopes.conj()).real)
        self._curvature += np.einsum("j,k,ab...->jakb...", gain * factors, factors, products)
        self._slope -= np.multiply.outer(factors, self._pooled((slopes.conj() * residual).real))

    def joined(self, other: "FlowEquations") -> "FlowEquations":
        """In place: with the states that were added to the `other` too."""
        self._curvature += other._curvature
        self._slope += other._slope
        self._gain_curvature += other._gain_curvature
        self._gain_slope += other._gain_slope
        return self

    def solve(self, terms_mm: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
        """d for the present u, both (term, 3, *nodes) in mm. `stiffness` is m (term,)."""
        tension = self.tension(terms_mm, stiffness)

        def system(flat: np.ndarray) -> np.ndarray:
            field = flat.reshape(terms_mm.shape)
            return np.einsum("jakb...,kb...->ja...", self._curvature, field).ravel() + tension @ flat

        ties_per_node = tension.diagonal().reshape(len(terms_mm), 1, 1, 1, -1).mean(4, keepdims=True)
        diagonal = (np.einsum("jaja...->ja...", self._curvature) + ties_per_node).ravel()
        size = (terms_mm.size,) * 2
        scaling = linalg.LinearOperator(size, lambda x: (x / diagonal).astype(np.float32), dtype=np.float32)
        step, _ = linalg.cg(
            linalg.LinearOperator(size, system, dtype=np.float32), self._slope.ravel() - tension @ terms_mm.ravel(),
            rtol=1e-2, maxiter=_ITERATIONS, M=scaling,
        )  # fmt: skip
        return step.reshape(terms_mm.shape)

    def tension(self, terms_mm: np.ndarray, stiffness: np.ndarray) -> sparse.dia_array:
        """Return sum D^T diag(tie) D over R's differences D, for flattened fields. Ties weaken where u strains."""
        size = terms_mm.size
        diagonals = defaultdict[int, np.ndarray](lambda: np.zeros(size, np.float32))
        for order, axis in itertools.product((1, 2), (4, 3, 2)):
            per_mm = 1 / (self._node_mm[4 - axis] * (1, self._node_mm[4 - axis] / _BEND_MM)[order - 1])
            strain = np.square(np.diff(terms_mm[:1], order, axis) * per_mm).sum(1, keepdims=True)
            tie, stride = np.zeros(terms_mm.shape, np.float32), math.prod(terms_mm.shape[axis + 1 :])
            weights = (_STRETCH, 1)[order - 1] * per_mm**2 * stiffness.reshape(-1, 1, 1, 1, 1)
            tie[(*(slice(None),) * axis, slice(-order))] = weights / np.sqrt(1 + strain / _SLIDING**2)
            for (row, a), (column, b) in itertools.product(enumerate(((-1, 1), (1, -2, 1))[order - 1]), repeat=2):
                diagonals[(column - row) * stride][column * stride :] += a * b * tie.ravel()[: size - column * stride]
        return sparse.dia_array((list(diagonals.values()), list(diagonals)), (size, size))

    def gain_step(self, log_gain: np.ndarray) -> np.ndarray:
        """The smooth change in `log_gain` (*nodes) that explains r_s as a_s0 times a share of x_s."""
        wanted = self._gain_slope + self._gain_curvature * log_gain
        slope, curvature = (ndimage.gaussian_filter(x, _GAIN_NODES) for x in (wanted, self._gain_curvature))
        return _GAIN_STEP * (slope / (curvature + _GAIN_FLOOR * curvature.mean() + 1e-30) - log_gain)

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        along_z, along_y, along_x = self._pools
        planes = along_y @ (values @ along_x.T)
        return np.moveaxis(along_z @ np.moveaxis(planes, -3, -2), -2, -3)
