"""Resting phases of the heart from synchronicity maps. Rossi Bongiolatti et al., "Automated adaptive detection
and reconstruction of quiescent cardiac phases in free-running whole-heart acquisitions using SYMPHONIC MRI"."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage

from stillheart.compute import in_parallel
from stillheart.encoding.coil_maps import adaptive_maps
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples
from stillheart.motion.gating import Gating, systole_s

CINE_MATRIX = 48
_FRAMES, _KERNEL_WIDTH = 50, 0.05
_FINE_STEPS = 1000
_FITTED_DEPTH = 0.3  # of the curve's range
_SYSTOLE_MARGINS = (0.6, 1.45)
_MOVING = 0.2  # of the largest swing in the image; less is noise or streaks


@dataclass
class Window:
    """Cardiac phases from 0 to 1. It may wrap round the trigger."""

    centre: float
    start: float
    width: float

    def contains(self, phase: np.ndarray) -> np.ndarray:
        """Tell which of these cardiac phases lie in the window."""
        return (phase - self.start) % 1 < self.width


@dataclass
class Synchronicity:
    """The voxels that darken together in systole, and their mean curve over the beat."""

    frame_of_minimum: np.ndarray
    """(z, y, x), or -1 outside the regions that were kept."""
    curve: np.ndarray
    """(frame,): the ventricles' mean intensity, from 0 to 1."""
    is_plausible: bool
    """False if no region's systole suited the heart rate, so that all large ones had to be used."""


def find_phases(
    samples: Samples, phase: np.ndarray, gating: Gating, nonlinear: bool = False
) -> tuple[Synchronicity, dict[str, float]]:
    """The volume curve, and the phases of MD, ES and ED on it. `phase` (readout,) is `gating.phase`, with no NaN."""
    found = synchronicity(preliminary_cine(samples, phase, float(samples.fov_mm.max()) / CINE_MATRIX), gating.mean_rr_s)
    return found, landmarks(found.curve, curve_blur(np.diff(gating.triggers_s)[gating.regular_beats], nonlinear))


def preliminary_cine(samples: Samples, phase: np.ndarray, resolution_mm: float, frames: int = _FRAMES) -> np.ndarray:
    """Magnitude images (frame, z, y, x). Frame f weights the readouts by a Gaussian in `phase` (readout,) about
    f / frames, 5% of the beat wide at half height. Each readout is gridded once, into its nearest frame.

    The mean image is taken out of the data first and added back after, so that still tissue leaves no streaks.
    """
    sharp = CoarseGridding(samples, resolution_mm, window=0)
    weights = sharp.weights()
    coil_images = CoarseGridding(samples, resolution_mm).images(weights=weights)
    coarse, maps = (
        CoarseGridding(sharp.without(sharp.images(weights=weights)), resolution_mm),
        adaptive_maps(coil_images),
    )
    nearest = np.rint(phase * frames).astype(int) % frames
    counts = np.bincount(nearest, minlength=frames)
    parts = np.zeros((frames, *coarse.shape), np.complex64)
    filled = np.flatnonzero(counts)
    parts[filled] = in_parallel(lambda frame: coarse.images(np.flatnonzero(nearest == frame), maps=maps), filled)
    distance = ((np.arange(frames)[:, None] - np.arange(frames)) / frames + 0.5) % 1 - 0.5
    kernel = 0.5 ** ((2 * distance / _KERNEL_WIDTH) ** 2) * counts
    change = np.tensordot((kernel / kernel.sum(1, keepdims=True)).astype(np.float32), parts, 1)
    return np.abs(change + np.vecdot(maps, coil_images))


def synchronicity(cine: np.ndarray, rr_s: float) -> Synchronicity:
    """Regions of 26-connected voxels that are darkest in the same frame; of the largest quarter, those whose
    time from maximum to minimum is a plausible systole for `rr_s` give the mean curve."""
    frames, swing = len(cine), np.ptp(cine, axis=0)
    darkest = np.where(swing > _MOVING * swing.max(), cine.argmin(0), -1)
    regions, count = np.zeros(darkest.shape, int), 0
    for frame in np.unique(darkest[darkest >= 0]):
        labels, found = ndimage.label(darkest == frame, np.ones((3, 3, 3)))
        regions += np.where(labels, labels + count, 0)
        count += found
    if not count:
        return Synchronicity(darkest, np.zeros(frames), False)
    moving = regions > 0
    curves, member = cine[:, moving], regions[moving] - 1
    sums = np.stack([np.bincount(member, frame, count) for frame in curves])
    large = np.bincount(member) >= np.percentile(np.bincount(member), 75)
    systole = (sums.argmin(0) - sums.argmax(0)) % frames / frames * rr_s / systole_s(rr_s)
    plausible = large & (systole >= _SYSTOLE_MARGINS[0]) & (systole <= _SYSTOLE_MARGINS[1])
    kept = plausible if plausible.any() else large
    curve = sums[:, kept].sum(1)
    # A voxel that the wall crosses early stays dark through systole, so noise picks its frame and it joins no
    # region; yet only such voxels tell end-diastole from the plateau. All that move with the curve are added.
    centred = curves - curves.mean(0)
    for _ in range(2):
        template = curve - curve.mean()
        agreement = template @ centred / (np.linalg.norm(template) * np.linalg.norm(centred, axis=0))
        curve = centred[:, agreement >= min(0.6, agreement.max())].sum(1)
    darkest[moving] = np.where(kept[member], darkest[moving], -1)
    return Synchronicity(darkest, (curve - curve.min()) / np.ptp(curve), bool(plausible.any()))


def curve_blur(rr_s: np.ndarray, nonlinear: bool) -> float:
    """What smooths the curve at end-systole, as a standard deviation in shares of the beat: the cine's kernel,
    its frames, and with linear stretching the wandering of end-systole among beats of lengths `rr_s`."""
    wandering = 0 if nonlinear else np.var(systole_s(rr_s) / rr_s)
    return float(np.sqrt(_KERNEL_WIDTH**2 / (8 * np.log(2)) + 1 / (12 * _FRAMES**2) + wandering))


def landmarks(curve: np.ndarray, blur: float) -> dict[str, float]:
    """Phases of a cyclic volume curve: ES its minimum, ED its maximum, MD midway from the knee after ES to ED.

    `blur` is the standard deviation, as a share of the beat, of what has smoothed the curve.
    """
    fine = _refined(curve)
    systole, diastole = int(fine.argmin()), int(fine.argmax())
    filling = np.roll(fine, -systole)[: (diastole - systole) % _FINE_STEPS + 1]
    knee = np.argmax(filling - np.linspace(filling[0], filling[-1], len(filling)))
    middle = (systole + (knee + len(filling) - 1) / 2) % _FINE_STEPS
    end_systole = _unblurred_minimum(fine, blur, (systole - diastole) % _FINE_STEPS, int(knee))
    return {"MD": float(middle / _FINE_STEPS), "ES": end_systole, "ED": diastole / _FINE_STEPS}


def _unblurred_minimum(fine: np.ndarray, blur: float, ejection_steps: int, filling_steps: int) -> float:
    """Filling is quicker than ejection, so smoothing drags the minimum back in time. A falling and a rising
    half cosine, smoothed alike, are fitted to the bottom of the curve, and the minimum is where they meet."""
    half = _FINE_STEPS // 2
    centred = np.roll(fine, half - fine.argmin())
    labels, _ = ndimage.label(centred <= centred[half] + _FITTED_DEPTH * np.ptp(fine))
    bottom, steps = labels == labels[half], np.arange(_FINE_STEPS) - half

    def misfit(meeting: int) -> float:
        falling = ((steps - meeting) / max(ejection_steps + meeting, 20)).clip(-1, 0)
        rising = ((steps - meeting) / max(filling_steps - meeting, 20)).clip(0, 1)
        halves = np.cos(np.pi * np.stack([0 * steps, falling, rising]))
        basis = ndimage.gaussian_filter1d(halves, blur * _FINE_STEPS)[:, bottom].T
        fitted = basis @ np.linalg.lstsq(basis, centred[bottom], rcond=None)[0]
        return float(np.linalg.norm(fitted - centred[bottom]))

    reach = int(2 * blur * _FINE_STEPS)
    return float((fine.argmin() + min(range(-reach, reach + 1, 2), key=misfit)) / _FINE_STEPS % 1)


def resting_window(curve: np.ndarray, centre: float, tolerance: float, longest: float, shortest: float) -> Window:
    """The stretch around `centre` in which the curve stays within `tolerance` of its value there.

    The tolerance is lowered until the window is shorter than `longest`, or raised until it reaches `shortest`,
    which has the last word; both are shares of the beat.
    """
    half = _FINE_STEPS // 2
    change = np.roll(_refined(curve), half - round(centre * _FINE_STEPS))
    change = np.abs(change - change[half])
    needed = np.r_[np.maximum.accumulate(change[:half][::-1])[::-1], np.maximum.accumulate(change[half:])]
    steps = max(
        min(int((needed <= tolerance).sum()), int(np.ceil(longest * _FINE_STEPS)) - 1), round(shortest * _FINE_STEPS), 1
    )
    first = np.lexsort((np.abs(np.arange(_FINE_STEPS) - half), needed))[:steps].min()
    return Window(centre, (centre + (first - half) / _FINE_STEPS) % 1, steps / _FINE_STEPS)


def _refined(curve: np.ndarray) -> np.ndarray:
    spline = interpolate.CubicSpline(np.linspace(0, 1, len(curve) + 1), np.r_[curve, curve[0]], bc_type="periodic")
    return spline(np.arange(_FINE_STEPS) / _FINE_STEPS)
