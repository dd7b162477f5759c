"""How the breath bends the body, from the scan itself.

The field is u(r, b) = b u_1(r) + b (b - 1) u_2(r), with b the breathing signal. It is fitted, by turns with one coarse
image, to the data of a few breathing states. Odille et al., Magn Reson Med 2008;60:146; Cruz et al., MRM 2017;77:1894.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from stillheart.anatomy.heart import Region
from stillheart.compute import in_parallel
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.displacement import Deformation, Displacement
from stillheart.encoding.gridding import Coarse
from stillheart.encoding.operators import DeformedEncoding, Encoding, cartesian_states
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.encoding.warp import Warp
from stillheart.motion.flow import FlowEquations
from stillheart.solvers.problem import cartesian_maps, non_cartesian_maps
from stillheart.solvers.proximal import fista
from stillheart.solvers.sense import inner
from stillheart.solvers.total_variation import TotalVariation

P = dict(matrix=60, nodes=24, states=6, mu=3e-3, mu2=4, blurs=(2, 1.2, 0.7, 0, 0, 0, 0), tv=0.004, its=3, relax=1.0, window=0.4, first=6)


@dataclass
class Bending:
    terms_mm: np.ndarray
    """(2, 3, z, y, x): u_1 and u_2 along image x, y, z, on nodes `node_mm` apart about the image's centre."""
    node_mm: np.ndarray
    heart: Region

    def fields_mm(self, breathing: np.ndarray) -> np.ndarray:
        """(b, 3, z, y, x)."""
        return np.tensordot(_factors(breathing).astype(np.float32), self.terms_mm, 1)

    def heart_mm(self, breathing: np.ndarray) -> np.ndarray:
        """(b, 3): the mean over the heart."""
        inside = replace(self.heart, radii_mm=0.75 * self.heart.radii_mm).weights(self.terms_mm.shape[2:], self.node_mm)
        return _factors(breathing) @ np.tensordot(self.terms_mm, inside / (inside.sum() or 1), 3)

    def displacement(self, breathing: np.ndarray, states: int, weights: np.ndarray | None = None) -> Displacement:
        """For readouts at `breathing` (readout,), sorted into `states` by it."""
        state, levels = breathing_states(breathing, states, weights)
        bent = Deformation(self.fields_mm(levels), state, self.heart_mm(levels), self.node_mm)
        return Displacement(self.heart_mm(breathing)[None], deformation=bent)


def breathing_states(breathing: np.ndarray, count: int, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Each readout's state, and the states' mean `breathing`: k-means on a line, from even steps."""
    levels = np.linspace(*np.percentile(breathing, [3, 97]), count)
    weights = np.ones(len(breathing)) if weights is None else weights + 1e-6
    for _ in range(10):
        state = np.unique(np.searchsorted((levels[1:] + levels[:-1]) / 2, breathing), return_inverse=True)[1]
        levels = np.bincount(state, weights * breathing) / np.bincount(state, weights)
    return state, levels


def translation(samples: Samples, amplitude_mm: np.ndarray, heart: Region) -> Bending:
    """A first guess: what lies around `heart` moves by `amplitude_mm` (3,), and the rest is still."""
    nodes = np.maximum(2 * np.rint(P["nodes"] / 2 * samples.fov_mm / samples.fov_mm.max()), 2).astype(int)
    node_mm = samples.fov_mm / nodes
    near = replace(heart, radii_mm=1.15 * heart.radii_mm).weights(tuple(nodes[::-1]), node_mm)
    first = np.multiply.outer(amplitude_mm, near)
    return Bending(np.stack([first, 0 * first]).astype(np.float32), node_mm, heart)


class _Gridded:
    """So near the centre, the spokes of one state fill k-space, and its gridded image stands for its data."""

    def __init__(self, image: np.ndarray, share: float) -> None:
        self._share, self.back_projection, self.noise_gain = np.float32(share), image * np.float32(share), 0.0

    def normal(self, image: np.ndarray) -> np.ndarray:
        return self._share * image


class BreathingStates:
    """A coarse problem for each breathing state, with the heart's translation undone within it."""

    def __init__(self, samples: Samples, breathing: np.ndarray, like: "BreathingStates | None" = None) -> None:
        """`breathing` is (readout,). With `like`, its coil maps and its scale are used, so that images compare."""
        coarse, kept = samples.coarsened(float(samples.fov_mm.max()) / P["matrix"])
        trust = np.ones(len(kept)) if coarse.weights is None else coarse.weights
        state, self.levels = breathing_states(breathing[kept], P["states"], trust)
        shifts_mm = np.zeros((len(kept), 3)) if coarse.displacement is None else coarse.displacement.shifts_mm[0]
        means_mm = np.array([shifts_mm[state == s].mean(0) for s in range(len(self.levels))])
        sorted_ = Deformation(np.zeros(0), state, means_mm, np.ones(3))
        self.shares, still = np.bincount(state, trust) / trust.sum(), replace(coarse, displacement=None)
        coarse = replace(coarse, displacement=Displacement(shifts_mm[None], deformation=sorted_))
        self.encodings: list[Encoding]
        if isinstance(coarse.trajectory, CartesianLines):
            lines = LineProfiles.of(still)
            self.maps: np.ndarray = like.maps if like else cartesian_maps(lines, "adaptive")
            self.voxel_mm = lines.grid_voxel_mm(coarse.voxel_mm)
            self.encodings = [encoding for _, encoding in cartesian_states(coarse, self.maps)]
        else:
            self.maps, self.voxel_mm = like.maps if like else non_cartesian_maps(still, "adaptive"), coarse.voxel_mm

            def gridded(item: tuple[int, np.ndarray, Samples]) -> Encoding:
                index, _, part = item
                assert part.displacement is not None
                own = Coarse(part, float(self.voxel_mm.min()), window=P["window"])
                return _Gridded(own.images(shifts_mm=part.displacement.shifts_mm[0], maps=self.maps), self.shares[index])

            self.encodings = in_parallel(gridded, coarse.by_state())
        total = np.abs(np.sum([encoding.back_projection for encoding in self.encodings], axis=0))
        self.scale: np.float32 = like.scale if like else np.float32(np.percentile(total, 98) or 1)
        for encoding in self.encodings:
            encoding.back_projection /= self.scale
        self.shape = total.shape

    def warps(self, model: Bending) -> list[Warp]:
        bent = Deformation(model.fields_mm(self.levels), np.zeros(0), np.zeros(0), model.node_mm)
        return [bent.warp(state, self.shape, self.voxel_mm) for state in range(len(self.levels))]

    def image(self, warps: list[Warp], iterations: int, start: np.ndarray | None = None) -> np.ndarray:
        """At end-expiration, (z, y, x)."""
        copies = (copy.copy(encoding) for encoding in self.encodings)
        return fista(DeformedEncoding(zip(copies, warps, strict=True)), TotalVariation(P["tv"], 3), iterations, start)

    def misfits(self, warps: list[Warp], image: np.ndarray, region: np.ndarray) -> np.ndarray:
        """(state,): the energy of the back-projected residual over `region` (z, y, x)."""
        rests = (e.back_projection - e.normal(w.forward(image)) for e, w in zip(self.encodings, warps, strict=True))
        return np.array([inner(rest * region, rest) for rest in rests]) / self.shares


def refined(states: BreathingStates, model: Bending, blurs_voxels: tuple[float, ...]) -> tuple[Bending, np.ndarray]:
    """The model after one step for each of `blurs_voxels`, which should fall to 0; and the last image."""
    factors = _factors(states.levels)
    factors -= states.shares @ factors  # what all states share goes into the image, which follows
    stiffness, image, gain = P["mu"] * np.array([1, P["mu2"]]), None, None
    for blur in blurs_voxels:
        warps = states.warps(model)
        image = states.image(warps, P["first"] if image is None else P["its"], image)
        equations = FlowEquations(2, model.terms_mm.shape[2:], states.shape, states.voxel_mm)
        moved = [warp.forward(image) for warp in warps]
        if gain is None:
            edges = np.roll(image, 1, 2) + np.roll(image, 1, 1) + np.roll(image, 1, 0) - 3 * image
            gain = sum(inner(edges, encoding.normal(edges)) for encoding in states.encodings) / inner(edges, edges)
        for encoding, own, own_factors, share in zip(states.encodings, moved, factors, states.shares, strict=True):
            residual = encoding.back_projection - encoding.normal(own)
            equations.add(own, residual, own_factors, gain * share / P["relax"], blur * float(states.voxel_mm.mean()))
        step_mm = equations.solve(model.terms_mm, stiffness / (1 + blur) ** 2)
        longest_mm = (1 + blur) * float(states.voxel_mm.mean())
        step_mm /= np.maximum(np.linalg.norm(step_mm, axis=1, keepdims=True) / longest_mm, 1)
        model = replace(model, terms_mm=(model.terms_mm + step_mm).astype(np.float32))
    assert image is not None
    return model, image


def _factors(breathing: np.ndarray) -> np.ndarray:
    bounded = breathing.clip(-0.2, 1.2)  # a rare deep breath must not ride on the parabola
    return np.stack([breathing, bounded * (bounded - 1)], -1)
