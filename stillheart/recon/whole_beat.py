"""One resting image from the readouts of every cardiac phase, and the cine that goes with it.

Phase c gives y_c = A x + B_c (W_c x - x), with A the breathing body, W_c the beat's warp, and B_c the heart's box
alone. That is the signal model with `Beating` before the breath, with one transform a phase in the place of five.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.block import Block
from stillheart.encoding.data_term import Quadratic, weights_for
from stillheart.encoding.effects.beating import Beating
from stillheart.encoding.effects.displacement import Bend
from stillheart.encoding.samples import Samples
from stillheart.kernels.axis_matrix import regrid
from stillheart.recon.heart_box import HeartBox, faded, resampled
from stillheart.recon.linearised import Linearised

_JUDGED_MM = 3.0
_USUAL_SPREAD = 2.0  # a phase whose misfit is up to this many times the better phases' counts in full
_POOLED_VOXELS = 1.5
_STILL_VOXELS = 0.25  # a phase whose field is nowhere longer is taken as at rest


class WholeBeat:
    """It takes over `samples.data`, and keeps there what the model leaves of them."""

    def __init__(
        self, samples: Samples, phase: np.ndarray, phases: int, maps: np.ndarray, image: np.ndarray, heart: HeartBox
    ) -> None:
        """`phase` is (readout,); `image` (z, y, x) is a first x, and `maps` are on its grid."""
        self._samples, self._maps = replace(samples, noise_sigma=samples.noise_level()), maps
        self._image, self.heart, self.noise_sigma = image, heart, self._samples.noise_level()
        self._members = [np.flatnonzero(phase == c) for c in range(phases)]
        self._weights = weights_for(model := samples.model(maps), samples.weights)
        model.forward(-image, samples.data)
        self._bends: dict[int, Bend] = {}
        self.shares = np.ones(phases)
        """(phase,): how much of the heart's box each phase is believed for."""

    def phases(self, heart: HeartBox) -> "Phases":
        """The misfit of a cine on a grid over the box."""
        terms: list[Quadratic] = in_parallel(lambda own: heart.data_term(self._samples.subset(own)), self._members)
        still = heart.of(self._image)
        moved = {phase: bend.on(heart.grid).forward(still) for phase, bend in self._bends.items()}
        return Phases(terms, np.array([moved.get(phase, still) for phase in range(len(terms))]))

    def data_term(self, beating: Beating) -> Linearised:
        """About the first x. Blood flows in and valves open, so a phase counts, place by place, as it is explained.

        It can be had once.
        """
        heart, still, least_mm = self.heart, self.heart.of(self._image), _STILL_VOXELS * self.heart.grid.voxel_mm.min()
        coarse, reach_mm = heart.coarsened(_JUDGED_MM), np.linalg.norm(beating.fields_mm, axis=1).max((1, 2, 3))
        self._bends = {phase: beating.bend(phase) for phase in np.flatnonzero(reach_mm > least_mm).tolist()}

        def back_projected(phase: int) -> np.ndarray:
            own = self._samples.subset(chosen := self._members[phase])
            box = heart if phase in self._bends else coarse  # the others only show what misfit is usual
            ((_, part),) = box.model(own).parts()
            block = Block(*part, box.maps, self._weights[chosen])
            if phase not in self._bends:
                return block.adjoint(block.residual(None, own.data))
            residual = block.residual(self._bends[phase].on(heart.grid).forward(still) - still, own.data)
            self._samples.data[chosen] = residual / -np.maximum(block.root_weights, np.float32(1e-12))[..., None]
            return block.adjoint(residual)

        gradients = in_parallel(back_projected, range(len(self._members)))
        trust = _trust([
            resampled(own, coarse.grid.shape) / np.float32(own.size * np.sqrt(self._weights[chosen].sum()) or 1)
            for own, chosen in zip(gradients, self._members, strict=True)
        ])  # fmt: skip
        correction = np.zeros_like(self._image)
        for phase, bend in self._bends.items():
            believed, self.shares[phase] = gradients[phase] * regrid(trust[phase], still.shape), trust[phase].mean()
            correction[heart.box] += bend.on(heart.grid).adjoint(believed) - gradients[phase]
        return Linearised(self._samples, self._maps, self._image, weights=self._weights, correction=correction)


@dataclass
class Phases:
    """sum_c f_c(x_c - e_c) for a cine x, where each f_c has what the frame e_c leaves of that phase's data."""

    terms: list[Quadratic]
    explained: np.ndarray
    """e: (phase, z, y, x)."""
    unit: float = 1.0
    """Of x, in the units of e."""

    def slope(self, phase: int, frame: np.ndarray) -> np.ndarray:
        term = self.terms[phase]
        return (term.normal(frame * self.unit - self.explained[phase]) - term.back_projection) / self.unit

    def first_guess(self) -> np.ndarray:
        return np.zeros_like(self.explained)[None]

    def each_gradient(self, image: np.ndarray, visit: Callable[[np.ndarray, np.ndarray], Any]) -> list[Any]:
        return in_parallel(lambda item: visit(item[1], self.slope(*item)), enumerate(image[0]))

    def value(self, image: np.ndarray) -> float:
        changes = image[0] * self.unit - self.explained
        return sum(term.value(own) for term, own in zip(self.terms, changes, strict=True)) / float(self.unit) ** 2


def _trust(residuals: list[np.ndarray]) -> np.ndarray:
    """(phase, z, y, x) from 0 to 1: min(1, 2 e_low / e)^2, with e a phase's local misfit and e_low the better ones'."""
    energies = np.array(
        in_parallel(lambda own: ndimage.gaussian_filter(np.square(np.abs(own)), _POOLED_VOXELS), residuals)
    )
    usual = _USUAL_SPREAD * np.partition(energies, len(energies) // 4, axis=0)[len(energies) // 4] + np.float32(1e-30)
    return 1 - faded(energies.shape[1:]) * (1 - np.square(usual / np.maximum(energies, usual)))
