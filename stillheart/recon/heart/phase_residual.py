"""What a still image leaves of each cardiac phase's readouts."""

from dataclasses import dataclass, replace

import numpy as np

from stillheart.compute import in_parallel
from stillheart.encoding.data_term import noise_scale
from stillheart.encoding.oversampling import halved_about
from stillheart.encoding.samples import Samples
from stillheart.encoding.series_term import Frames, SeriesTerm
from stillheart.recon.heart.heart_box import HeartBox, faded


@dataclass
class PhaseSums:
    """All that one more step from a cine needs of the readouts that it was made from."""

    gradient: np.ndarray
    """(phase, z, y, x): the misfit's at that cine, in the data's own units."""
    unit: np.float32
    sample_weights: np.ndarray
    """(sample,): the mean of W along a readout of full weight."""
    total_weight: float
    """The sum of the readouts' own weights."""


class PhaseData:
    """That residual, as a data term for images of the heart's box."""

    def __init__(
        self, samples: Samples, phase: np.ndarray, phases: int, image: np.ndarray, maps: np.ndarray, heart: HeartBox,
        before: PhaseSums | None = None,
    ) -> None:  # fmt: skip
        """It takes over `samples.data`. `phase` is (readout,), and `image` (z, y, x) and `maps` cover all voxels.

        Readouts that add to those `before` are weighted as those were.
        """
        samples = replace(samples, noise_sigma=samples.noise_level())
        samples.model(maps).forward(-image, samples.data)
        samples = halved_about(samples, heart.grid.centre_mm)  # what is left of the heart lies near it
        self.samples, self.maps, self.still, self._before = samples, heart.maps_of(maps), heart.of(image), before
        weights = before.sample_weights if before else None
        self._frames = Frames(samples, self.maps, phase, phases, grid=heart.grid, sample_weights=weights)
        self._explained = np.broadcast_to(self.still, (phases, *self.still.shape))
        sigma = samples.noise_level() * self._frames.noise_gain
        self.unit = before.unit if before else np.float32(noise_scale(self.still, sigma))
        """The noise of one phase's image, which is the unit of the data term's images."""

    def term(self, used: np.ndarray | None = None) -> SeriesTerm:
        """Return the misfit to the `used` (readout,) or to all. Within it, the breath only shifts the heart."""
        shape = (1, *self._explained.shape)
        return SeriesTerm(self._frames, self.samples.data, shape, float(self.unit), self._explained, used)

    def relinearise(self, cine: np.ndarray) -> None:
        """Work out what `cine` (phase, z, y, x) leaves, with the whole breath. The term is then exact at that cine."""
        changes = (cine - self._explained) * faded(cine.shape[1:])
        self._frames.subtract(changes, self.samples.data)
        self._explained = self._explained + changes

    def sums_at(self, cine: np.ndarray) -> PhaseSums:
        """Return the gradient at `cine` (phase, z, y, x): g, or s (g0 + g) where earlier readouts gave g0 there.

        s is their share of all readouts' weight, which keeps the step at 1.
        """
        self.relinearise(cine)
        term, weight = self.term(), float(self.samples.shares.sum())
        gradient = np.array(in_parallel(lambda c: term.gradient_at(c, cine[c] / self.unit), range(len(cine))))
        gradient *= self.unit
        if (before := self._before) is None:
            return PhaseSums(gradient, self.unit, self._frames.summed_weights / weight, weight)
        share = before.total_weight / (weight := weight + before.total_weight)
        return PhaseSums(share * (gradient + before.gradient), self.unit, share * before.sample_weights, weight)
