"""Focused navigation: breathing amplitudes from the sharpness of the image.

Displacement is d(t) = a r(t), with r the breathing signal (0 at end-expiration) and a in mm along x, y, z.
Roy et al., J Cardiovasc Magn Reson 2021;23:33.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, optimize

from stillheart.anatomy.heart import Region
from stillheart.compute import in_parallel, threads
from stillheart.encoding.coil_maps import adaptive_maps
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples

_BINS = 7
_REACH_MM = 30
_LEAST_GAIN = 1e-3  # of entropy; less is within the noise
_WINDOW_MM = 9.0  # standard deviation of the window for local entropy
_CHARGE = 0.05  # of local entropy
_EDGE = 0.15  # of the strongest
_TRIAL_SCALES = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2.1])


@dataclass
class BreathingModel:
    """How far each layer of tissue shifts for one unit of the breathing signal."""

    amplitudes_mm: np.ndarray
    """(layer, 3). Layer 0 is the heart."""
    heart: Region
    shares: np.ndarray | None = None
    """(layer, z, y, x), coarse."""

    def displacement(self, breathing: np.ndarray) -> Displacement:
        """Return the motion of readouts with these values (readout,) of the breathing signal."""
        return Displacement(self.amplitudes_mm[:, None] * breathing[:, None], self.shares)


class _Trials:
    """Images for any amplitude at the cost of one FFT: readouts are gridded once, in bins of the breathing signal,
    and whole bins are shifted. Within a bin, the amplitude `around_mm` is already undone."""

    def __init__(
        self, coarse: CoarseGridding, weights: np.ndarray, breathing: np.ndarray, around_mm: np.ndarray
    ) -> None:
        displacement = coarse.samples.displacement
        shifts_mm = breathing[:, None] * around_mm + (0 if displacement is None else displacement.shifts_mm[0])
        edges = np.linspace(np.percentile(breathing, 1), np.percentile(breathing, 99), _BINS + 1)[1:-1]
        bins = np.searchsorted(edges, breathing)
        members = [np.flatnonzero(bins == b) for b in np.unique(bins)]
        coil_images = in_parallel(lambda chosen: coarse.images(chosen, weights[chosen], shifts_mm[chosen]), members)
        maps = adaptive_maps(np.sum(coil_images, axis=0), 6 / float(coarse.voxel_mm.max()), iterations=1)
        self._spectra = [fft.fftn(np.vecdot(maps, images)) for images in coil_images]
        self._levels = [breathing[chosen].mean() for chosen in members]
        self._around_mm, self.voxel_mm, self.shape = around_mm, coarse.voxel_mm, coarse.shape

    def gradient(self, amplitude_mm: np.ndarray) -> np.ndarray:
        """|grad |x||, (z, y, x), of the image with this amplitude undone."""
        total = np.zeros_like(self._spectra[0])
        for spectrum, level in zip(self._spectra, self._levels, strict=True):
            turns = level * (amplitude_mm - self._around_mm) / self.voxel_mm
            angles = (2 * np.pi * fft.fftfreq(n) * t for n, t in zip(self.shape, turns[::-1], strict=True))
            z, y, x = (np.exp(1j * angle).astype(np.complex64) for angle in angles)
            total += spectrum * (z[:, None, None] * (y[:, None] * x))
        image = np.abs(fft.ifftn(total, overwrite_x=True, workers=threads()))
        return np.sqrt(sum(slope**2 for slope in np.gradient(image, *self.voxel_mm[::-1].astype(np.float32))))

    def entropy(self, amplitude_mm: np.ndarray, region: np.ndarray) -> float:
        """H = -sum p ln p, with p the share of each voxel in the gradient magnitude over `region` (z, y, x).

        H ignores scale, so it would not mind most edges being washed out; the log of the gradient's RMS is subtracted.
        """
        gradient = self.gradient(amplitude_mm).astype(float) + 1e-30
        weighted = region * gradient
        mass, power = weighted.sum(), np.vdot(weighted, gradient)
        return float(np.log(mass) - np.vdot(weighted, np.log(gradient)) / mass - np.log(power) / 2)

    def focus(self, region: np.ndarray, start_mm: np.ndarray, axes: Sequence[int], step_mm: float) -> np.ndarray:
        free = np.eye(3)[list(axes)]
        simplex = np.vstack([np.zeros(len(free)), step_mm * np.eye(len(free))])
        options = {"initial_simplex": simplex, "xatol": 0.04 * step_mm, "fatol": 1, "maxfev": 90}
        found = optimize.minimize(
            lambda x: self.entropy(start_mm + x @ free, region),
            simplex[0],
            method="Nelder-Mead",
            options=options,
            bounds=[(-3 * step_mm, 3 * step_mm)] * len(free),
        )
        return start_mm + found.x @ free


def heart_amplitude(
    samples: Samples,
    breathing: np.ndarray,
    heart: Region,
    axes: Sequence[int] = (2, 1, 0),
    start_mm: np.ndarray | None = None,
) -> np.ndarray:
    """The amplitude (3,) in mm that minimises the gradient entropy over `heart`, or zero if none sharpens it.

    `breathing` is (readout,). Only the image `axes` are searched, the first of them over its whole range unless
    `start_mm` is given. Any displacement that the samples already have is undone first.
    """
    amplitude, box = np.zeros(3) if start_mm is None else start_mm, (heart.centre_mm, 2.5 * heart.radii_mm + 16)
    finest_mm = max(float(heart.radii_mm.mean()) / 24, float(samples.voxel_mm.max()))
    for resolution_mm in [max(1.8 * finest_mm, 3.0)] * (start_mm is None) + [finest_mm]:
        coarse = CoarseGridding(samples, resolution_mm, box, window=0.7)
        trials = _Trials(coarse, coarse.weights(), breathing, amplitude)
        region = heart.weights(coarse.shape, coarse.voxel_mm, heart.centre_mm)
        if not amplitude.any():
            line = np.outer(np.arange(-_REACH_MM, _REACH_MM + 1, 2), np.eye(3)[axes[0]])
            amplitude = min(line, key=lambda trial: trials.entropy(trial, region))
        amplitude = trials.focus(region, amplitude, axes, max(0.75 * resolution_mm, 1))
    gain = trials.entropy(np.zeros(3), region) - trials.entropy(amplitude, region)
    return amplitude if gain > _LEAST_GAIN else np.zeros(3)


def regional_model(
    samples: Samples, breathing: np.ndarray, rigid: BreathingModel, most_layers: int = 4
) -> BreathingModel:
    """Layers for the heart, for what stays still, and for what moves otherwise, and each voxel's share in them.

    Multiples of the heart's amplitude are tried everywhere. Where one that no layer is near wins over much tissue,
    that tissue is focused on its own and becomes a layer. Local entropy as in Cheng et al., MRM 2012;68:1785.
    """
    heart_mm = rigid.amplitudes_mm[0]
    coarse = CoarseGridding(samples, float(samples.fov_mm.max()) / 64, window=0.7)
    trials = _Trials(coarse, coarse.weights(), breathing, np.zeros(3))
    inside_heart = rigid.heart.weights(coarse.shape, coarse.voxel_mm)
    costs, strength = _local_costs(trials, np.outer(_TRIAL_SCALES, heart_mm), inside_heart)
    costs *= strength > _EDGE * strength.max()  # ghosts in empty space must not found a layer
    chosen, amplitudes = [int(np.argmin(np.abs(_TRIAL_SCALES - 1))), 0], [heart_mm, np.zeros(3)]
    whole_gain = (costs[0] - costs.min(0)).sum()
    while len(amplitudes) < most_layers:
        gains = (costs[chosen].min(0) - costs).clip(0) * (1 - inside_heart)
        best = int(gains.sum((1, 2, 3)).argmax())
        if not gains[best].sum() > 0.015 * whole_gain:
            break
        region = (gains[best] / gains[best].max()).astype(np.float32)
        chosen.append(best)
        amplitudes.append(trials.focus(region, _TRIAL_SCALES[best] * heart_mm, (2, 1, 0), 1.0))
    costs, _ = _local_costs(trials, np.array(amplitudes), inside_heart)
    # Featureless tissue follows its surroundings, and within the heart a tie goes to the heart.
    costs += 0.1 * ndimage.gaussian_filter(costs, (0, *(2 * _WINDOW_MM / coarse.voxel_mm[::-1])))
    costs[0] -= np.ptp(costs, axis=0) * 0.4 * inside_heart
    core = Region(rigid.heart.centre_mm, 0.7 * rigid.heart.radii_mm).weights(coarse.shape, coarse.voxel_mm)
    costs[0, core == 1] = -np.inf
    winners = (costs.argmin(0) == np.arange(len(costs)).reshape(-1, 1, 1, 1)).astype(np.float32)
    shares = ndimage.gaussian_filter(winners, (0, *(2.5 / coarse.voxel_mm[::-1])))
    return replace(rigid, amplitudes_mm=np.array(amplitudes), shares=shares / shares.sum(0))


def _local_costs(trials: _Trials, amplitudes_mm: np.ndarray, inside_heart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(amplitude, z, y, x): each window's entropy above the best trial's, times its edges' strength; and that strength.

    The measure is that of `_Trials.entropy`. Motion is charged a little outside the heart, so that tissue which
    does not clearly move is left as it was.
    """
    unit = trials.gradient(np.zeros(3)).max() or 1

    def window(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values, _WINDOW_MM / trials.voxel_mm[::-1], truncate=2.5)

    def measure(amplitude_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient = trials.gradient(amplitude_mm) / unit + np.float32(1e-9)
        mass, strength = window(gradient), np.sqrt(window(gradient**2))
        entropy = np.log(mass) - window(gradient * np.log(gradient)) / mass
        return entropy - np.log(strength) + _CHARGE * amplitude_mm.any() * (1 - inside_heart), strength

    entropies, strengths = map(np.array, zip(*in_parallel(measure, amplitudes_mm), strict=True))
    return (entropies - entropies.min(0)) * strengths.max(0), strengths.max(0)
