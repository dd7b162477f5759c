"""Image navigators: following the heart from beat to beat. Bustin et al., Magn Reson Med 2019;81:102, section 2.1."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, signal

from stillheart.compute import in_parallel

_REACH_MM = 30
_SMOOTHING_MM = 2.0
_MOST_POINTS = 3000


@dataclass
class BeatShifts:
    """Where the heart was in each beat. Vectors are in patient coordinates (LPS)."""

    first_readout: np.ndarray
    """(beat,): the index of the first imaging readout after each navigator."""
    shifts_mm: np.ndarray
    """(beat, 3) from end-expiration."""
    correlation: np.ndarray
    """(beat,): the correlation with the template."""
    blind_direction: np.ndarray
    """(3,): through the navigator's plane."""

    @property
    def position(self) -> np.ndarray:
        """(beat,): 0 at end-expiration, and about 1 at inspiration."""
        return self.shifts_mm[:, 2] / min(np.percentile(self.shifts_mm[:, 2], 3), -1)

    def before(self, readouts: int) -> "BeatShifts":
        """Of the beats that start within so many readouts."""
        beats = self.first_readout < readouts
        return BeatShifts(
            self.first_readout[beats], self.shifts_mm[beats], self.correlation[beats], self.blind_direction
        )


def find_template(image: np.ndarray, pixel_mm: np.ndarray) -> np.ndarray:
    """The box around the brightest body near the middle of a navigator (y, x).

    `pixel_mm` is along y, x. The result is [[y from, y to], [x from, x to]] in mm from the centre.
    """
    offsets = [(np.arange(n) - n // 2) * mm for n, mm in zip(image.shape, pixel_mm, strict=True)]
    central = np.outer(*(np.exp(-((1.4 * axis / np.ptp(axis)) ** 2)) for axis in offsets))
    smooth = ndimage.gaussian_filter(image, 6 / pixel_mm) * central
    level = np.median(smooth) + 0.45 * (smooth.max() - np.median(smooth))
    labels, _ = ndimage.label(smooth >= level)
    box = ndimage.find_objects(labels)[labels.flat[smooth.argmax()] - 1]
    return np.array(
        [[axis[span.start] - 10, axis[span.stop - 1] + 10] for axis, span in zip(offsets, box, strict=True)]
    )


class Tracker:
    """Finds a template in navigators (y, x), with x the readout, by the normalised correlation.

    Slopes along x are matched, not intensities, because the navigator sums the heart with all the still tissue in
    front of and behind it, and that sum is smooth.
    """

    def __init__(self, reference: np.ndarray, template_mm: np.ndarray, pixel_mm: np.ndarray) -> None:
        self._pixel_mm, size = pixel_mm, np.array(reference.shape)
        low, high = np.rint(template_mm.T / pixel_mm + size // 2).astype(int).clip(0, size - 1)
        self._points = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1]
        self._taper = np.outer(*(signal.windows.tukey(n + 2, 0.4)[1:-1] for n in self._points.shape[1:]))
        self._template = _unit(self._slopes(reference)[tuple(self._points)] * self._taper)
        self._reach = np.rint(_REACH_MM / pixel_mm).astype(int)
        self._searched = tuple(map(slice, low, high + 2 * self._reach + 1))

    def match(self, image: np.ndarray) -> tuple[float, float, float]:
        """The shift in mm along y and x, and the correlation there."""
        slope, taper = self._slopes(image), self._taper
        around = np.pad(slope, self._reach[:, None])[self._searched]
        energy = signal.correlate(around**2, taper**2, "valid", "fft")
        scores = signal.correlate(around, self._template * taper, "valid", "fft")
        scores /= np.sqrt(energy.clip(1e-3 * energy.max() + 1e-300))
        start = np.array(np.unravel_index(scores.argmax(), scores.shape)) - self._reach
        some = np.s_[..., :: 1 + (taper.size > _MOST_POINTS)]  # slopes are smooth along x
        spline, template = ndimage.spline_filter(slope, mode="nearest"), _unit(self._template[some])

        def misfit(shift: np.ndarray) -> np.ndarray:
            places = self._points[some] + shift[:, None, None]
            moved = ndimage.map_coordinates(spline, places, mode="nearest", prefilter=False)
            return (_unit(moved * taper[some]) - template).ravel()

        fit = optimize.least_squares(misfit, start.astype(float), method="lm", xtol=1e-3, ftol=1e-4)
        return fit.x[0] * self._pixel_mm[0], fit.x[1] * self._pixel_mm[1], 1 - fit.cost

    def _slopes(self, image: np.ndarray) -> np.ndarray:
        width = _SMOOTHING_MM / self._pixel_mm[1]
        return np.asarray(ndimage.gaussian_filter1d(image.astype(float), width, axis=1, order=1))


def track(
    images: np.ndarray, reference: int, template_mm: np.ndarray, pixel_mm: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A `Tracker`'s shifts (beat, 2) and correlations (beat,) for all of `images` (beat, y, x)."""
    found = np.array(in_parallel(Tracker(images[reference], template_mm, pixel_mm).match, images))
    return found[:, :2], found[:, 2]


def end_expiratory(height_mm: np.ndarray) -> np.ndarray:
    """Which beats are at end-expiration: the heart is then highest, though not the odd beat that is higher still."""
    low, high = np.percentile(height_mm, [70, 95], method="nearest")
    return (height_mm >= low) & (height_mm <= high)


def outlying(height_mm: np.ndarray, correlation: np.ndarray, deviations: float) -> np.ndarray:
    """Beats more than `deviations` standard deviations (and 3 mm) from the mean height, or unlike the template."""
    distance_mm = np.abs(height_mm - height_mm.mean())
    return (distance_mm > max(deviations * height_mm.std(), 3)) | (correlation < 0.6 * np.median(correlation))


def _unit(values: np.ndarray) -> np.ndarray:
    return values / (np.linalg.norm(values) or 1)
