"""How the breath bends the body, from the scan itself.

The field is u(r, b) = b u_1(r) + b (b - 1) u_2(r), with b the breathing signal. It is fitted, by turns with one coarse
image, to the data of a few breathing states. Odille et al., Magn Reson Med 2008;60:146; Cruz et al., MRM 2017;77:1894.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from stillheart.anatomy.heart import Region
from stillheart.compute import in_parallel
from stillheart.encoding.back_end import Warp
from stillheart.encoding.effects.displacement import Deformation, Displacement
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.kernels.vectors import inner
from stillheart.motion.breathing.breathing_states import BreathingStates, seen_and_unseen, sorted_by_breath
from stillheart.motion.breathing.flow import FlowEquations

_NODES = 24  # across the field of view
_CURVE_STIFFNESS = 4  # of u_2 over that of u_1
_SEARCH_BLURS_VOXELS, _FINAL_STEPS = (2, 1.2, 0.7, 0, 0, 0), 4
_FIRST_ITERATIONS, _LATER_ITERATIONS, _LINE_ITERATIONS = 6, 3, 24


@dataclass
class RespiratoryMotionField:
    """Where each place's tissue lay at end-expiration, as a polynomial in the breathing signal."""

    terms_mm: np.ndarray
    """(2, 3, z, y, x): u_1 and u_2 along image x, y, z, on nodes `node_mm` apart about the image's centre."""
    node_mm: np.ndarray
    heart: Region
    log_gain: np.ndarray
    """(z, y, x), complex: how tissue's signal has changed at b = 1, having moved through the coils' shading."""

    @classmethod
    def of_translation(cls, fov_mm: np.ndarray, amplitude_mm: np.ndarray, heart: Region) -> "RespiratoryMotionField":
        """A first guess: what lies around `heart` moves by `amplitude_mm` (3,), and the rest is still."""
        nodes = np.maximum(2 * np.rint(_NODES / 2 * fov_mm / fov_mm.max()), 4).astype(int)
        near = replace(heart, radii_mm=1.15 * heart.radii_mm).weights(tuple(nodes[::-1]), fov_mm / nodes)
        first = np.multiply.outer(amplitude_mm, near)
        return cls(
            np.stack([first, 0 * first]).astype(np.float32), fov_mm / nodes, heart, np.zeros(near.shape, np.complex64)
        )

    def fields_mm(self, breathing: np.ndarray) -> np.ndarray:
        """(b, 3, z, y, x)."""
        return np.tensordot(_factors(breathing).astype(np.float32), self.terms_mm, 1)

    def heart_mm(self, breathing: np.ndarray) -> np.ndarray:
        """(b, 3): the mean over the heart."""
        return _factors(breathing) @ np.tensordot(self.terms_mm, self._heart_shares(), 3)

    def rescaled(self, gain: float) -> "RespiratoryMotionField":
        """The same motion, for a signal of which this model's is `gain` times."""
        mixing = np.array([[gain, gain * (gain - 1)], [0, gain**2]], np.float32)
        return replace(self, terms_mm=np.tensordot(mixing, self.terms_mm, 1), log_gain=gain * self.log_gain)

    def bend_mm(self) -> float:
        """The RMS over the heart of what a translation leaves at inspiration."""
        rest_mm = self.terms_mm[0] - self.heart_mm(np.ones(1)).reshape(3, 1, 1, 1)
        return float(np.sqrt(np.sum(rest_mm**2 * self._heart_shares())))

    def displacement(self, breathing: np.ndarray, states: int, weights: np.ndarray | None = None) -> Displacement:
        """For readouts at `breathing` (readout,), sorted into `states` by it."""
        state, levels = sorted_by_breath(breathing, states, weights)
        gains = np.multiply.outer(levels, self.log_gain)
        bent = Deformation(self.fields_mm(levels), state, self.heart_mm(levels), self.node_mm, log_gains=gains)
        return Displacement(self.heart_mm(breathing)[None], deformation=bent)

    def warps(self, states: BreathingStates) -> list[Warp]:
        """Return the warp from end-expiration to each breathing state."""
        return states.warps(
            self.fields_mm(states.levels), self.node_mm, np.multiply.outer(states.levels, self.log_gain)
        )

    def _heart_shares(self) -> np.ndarray:
        inside = replace(self.heart, radii_mm=0.75 * self.heart.radii_mm).weights(self.terms_mm.shape[2:], self.node_mm)
        return inside / (inside.sum() or 1)


@dataclass
class Fit:
    """A fitted field, with the images and the misfit that it is judged by."""

    model: RespiratoryMotionField
    misfit_ratio: float
    """Over the heart, in data that the fit had not seen: the model's misfit over the translation's."""
    states: BreathingStates
    image: np.ndarray
    """Coarse, at end-expiration, with the model."""
    rigid_image: np.ndarray
    """The same with the translation."""

    @property
    def beats_translation(self) -> bool:
        """Whether the field predicts left-out readouts better than the heart's translation does."""
        return self.misfit_ratio < 1


def fit_bending(
    samples: Samples, breathing: np.ndarray, group: np.ndarray, start: RespiratoryMotionField, stiffness: float
) -> Fit:
    """`samples` hold the heart's translation; `breathing` and `group` (a shot or beat) are (readout,).

    One group in five is left out until the model has been compared with the translation on it.
    """
    everything = BreathingStates(samples, breathing)
    seen, unseen = seen_and_unseen(samples, breathing, group, everything)
    model, image = refined(seen, start, _SEARCH_BLURS_VOXELS, stiffness)
    # A line that comes only once is predicted through the coils alone, which takes longer to converge.
    iterations = _LINE_ITERATIONS if isinstance(samples.trajectory, CartesianLines) else _FIRST_ITERATIONS
    bent, rigid = (seen.image(warps, iterations) for warps in (model.warps(seen), seen.rigid_warps()))
    region = start.heart.weights(seen.shape, seen.voxel_mm)
    rigid_misfit = unseen.misfit(unseen.rigid_warps(), rigid, region)
    ratio = unseen.misfit(model.warps(unseen), bent, region) / rigid_misfit if rigid_misfit else 1.0
    model, image = refined(everything, model, (0,) * _FINAL_STEPS, stiffness, image)
    return Fit(model, ratio, everything, image, rigid)


def refitted(fit: Fit, samples: Samples, breathing: np.ndarray, stiffness: float) -> Fit:
    """From a fit to a part of these samples. Its comparison with the translation stands."""
    everything = BreathingStates(samples, breathing)
    model, image = refined(everything, fit.model, (0,) * _FINAL_STEPS, stiffness)
    return replace(fit, model=model, states=everything, image=image)


def refined(
    states: BreathingStates, model: RespiratoryMotionField, blurs_voxels: tuple[float, ...], stiffness: float,
    image: np.ndarray | None = None,
) -> tuple[RespiratoryMotionField, np.ndarray]:  # fmt: skip
    """The model after one step for each of `blurs_voxels`, which should fall to 0; and the last image."""
    factors, voxel_mm, gain = _factors(states.levels), float(states.voxel_mm.mean()), None
    factors -= states.shares @ factors  # what all states share goes into the image, which follows
    stiffnesses = stiffness * np.array([1, _CURVE_STIFFNESS])
    nodes = model.terms_mm.shape[2:]

    def of_state(image: np.ndarray, warps: list[Warp], gain: float, blur_mm: float, state: int) -> FlowEquations:
        encoding, moved = states.encodings[state], warps[state].forward(image)
        residual = encoding.back_projection - encoding.normal(moved)
        own = FlowEquations(2, nodes, states.shape, states.voxel_mm)
        own.add(moved, residual, factors[state], gain * states.shares[state], blur_mm)
        return own

    for blur in blurs_voxels:
        warps = model.warps(states)
        image = states.image(warps, _FIRST_ITERATIONS if image is None else _LATER_ITERATIONS, image)
        if gain is None:
            edges = np.roll(image, 1, 2) + np.roll(image, 1, 1) + np.roll(image, 1, 0) - 3 * image
            gain = sum(inner(edges, encoding.normal(edges)) for encoding in states.encodings) / inner(edges, edges)
        each = in_parallel(functools.partial(of_state, image, warps, gain, blur * voxel_mm), range(len(warps)))
        equations = functools.reduce(FlowEquations.joined, each)
        step_mm = equations.solve(model.terms_mm, stiffnesses / (1 + blur) ** 2)
        step_mm /= np.maximum(np.linalg.norm(step_mm, axis=1, keepdims=True) / ((1 + blur) * voxel_mm), 1)
        log_gain = model.log_gain + equations.gain_step(model.log_gain)
        model = replace(model, terms_mm=(model.terms_mm + step_mm).astype(np.float32), log_gain=log_gain)
    assert image is not None
    return model, image


def _factors(breathing: np.ndarray) -> np.ndarray:
    bounded = breathing.clip(-0.2, 1.2)  # a rare deep breath must not ride on the parabola
    return np.stack([breathing, bounded * (bounded - 1)], -1)
