"""Image navigators: following the heart from beat to beat. Bustin et al., Magn Reson Med 2019;81:102, section 2.1."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, optimize, signal

_REACH_MM = 30
_SMOOTHING_MM, _WINDOW_MM, _BODY_MM = 2.0, 10.0, 10.0  # of an edge, of what moves as one, and of more than a fat pad
_HEART_MM = 60.0  # the most that a heart reaches from its brightest place
_STILL_TO_MOVING = (0.2, 0.45)  # of the travel of the body's moving parts, which is mostly the liver's
_GHOSTS = 0.15  # of a misplaced tissue's error, what falls on the heart along the phase-encoding direction
_SHARES = (0, 0.25, 0.5, 0.75, 1)
_ALIKE = 0.35  # of the heart's travel: still fat differs by more, and so does the liver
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
    template_mm: np.ndarray
    """(2, 3): opposite corners of the box about the heart, in that plane."""
    helpful_shares: np.ndarray
    """(3,): how much of the shifts to undo. That moves still tissue too, whose ghosts can outweigh the gain."""

    @property
    def position(self) -> np.ndarray:
        """(beat,): 0 at end-expiration, and about 1 at inspiration."""
        return self.shifts_mm[:, 2] / min(np.percentile(self.shifts_mm[:, 2], 3), -1)

    def before(self, readouts: int) -> "BeatShifts":
        """Of the beats that start within so many readouts."""
        beats = self.first_readout < readouts
        shifts_mm, correlation = self.shifts_mm[beats], self.correlation[beats]
        return replace(self, first_readout=self.first_readout[beats], shifts_mm=shifts_mm, correlation=correlation)


def travel_map_mm(images: np.ndarray, pixel_mm: np.ndarray) -> np.ndarray:
    """Return how far each place (y, x) of navigators (beat, y, x) moves along the readout x with the breath.

    The beats are sorted by their slopes' first principal component, and the two outer quarters matched in each window.
    """
    slopes = np.array([_slopes(np.sqrt(image / (image.mean() or 1)), pixel_mm) for image in images])
    changes = (slopes - slopes.mean(0)).reshape(len(images), -1)
    order, quarter = np.argsort(np.linalg.eigh(changes @ changes.T)[1][:, -1]), max(len(images) // 4, 1)
    first, last = slopes[order[:quarter]].mean(0), slopes[order[-quarter:]].mean(0)
    pooled = functools.partial(ndimage.gaussian_filter, sigma=_WINDOW_MM / pixel_mm)
    shifts = np.arange(-(reach := round(_REACH_MM / 2 / pixel_mm[1])), reach + 1)
    misfits = [pooled(np.square(np.roll(first, -(n // 2), 1) - np.roll(last, n - n // 2, 1))) for n in shifts]
    return np.abs(shifts[np.argmin(misfits, axis=0)]) * pixel_mm[1]


def find_template(image: np.ndarray, travel_mm: np.ndarray, pixel_mm: np.ndarray) -> np.ndarray:
    """Return the box around the brightest body near the middle of a navigator (y, x) that moves with the breath.

    `pixel_mm` is along y, x. The result is [[y from, y to], [x from, x to]] in mm from the centre.
    """
    offsets = [(np.arange(n) - n // 2) * mm for n, mm in zip(image.shape, pixel_mm, strict=True)]
    central = np.outer(*(np.exp(-((1.4 * axis / np.ptp(axis)) ** 2)) for axis in offsets))
    usual_mm = np.percentile(travel_mm[image >= np.median(image)], 75)
    moving = np.interp(travel_mm / usual_mm, _STILL_TO_MOVING, (0, 1)) if usual_mm > pixel_mm[1] else 1
    smooth = ndimage.gaussian_filter(image * moving, _BODY_MM / pixel_mm) * central
    level = np.median(smooth) + 0.45 * (smooth.max() - np.median(smooth))
    peak = np.unravel_index(smooth.argmax(), smooth.shape)
    near = np.outer(*(np.abs(axis - axis[n]) < _HEART_MM for axis, n in zip(offsets, peak, strict=True)))
    labels, _ = ndimage.label((smooth >= level) & near)
    box = ndimage.find_objects(labels)[labels[peak] - 1]
    return np.array(
        [[axis[span.start] - 10, axis[span.stop - 1] + 10] for axis, span in zip(offsets, box, strict=True)]
    )


class Tracker:
    """Finds a template in navigators (y, x), with x the readout, by the normalised correlation.

    Slopes along x are matched, not intensities, because the navigator sums the heart with all the still tissue in
    front of and behind it, and that sum is smooth. What travels otherwise than most of the template is left out.
    """

    def __init__(
        self, reference: np.ndarray, template_mm: np.ndarray, pixel_mm: np.ndarray, travel_mm: np.ndarray
    ) -> None:
        self._pixel_mm, size = pixel_mm, np.array(reference.shape)
        low, high = np.rint(template_mm.T / pixel_mm + size // 2).astype(int).clip(0, size - 1)
        self._points = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1]
        self._taper = np.outer(*(signal.windows.tukey(n + 2, 0.4)[1:-1] for n in self._points.shape[1:]))
        travel_mm = travel_mm[tuple(self._points)]
        own_mm = np.quantile(travel_mm, 0.5, method="inverted_cdf", weights=self._taper**2)
        unlike = (travel_mm - own_mm) / (_ALIKE * own_mm + pixel_mm[1])
        self._taper = self._taper * ndimage.gaussian_filter(np.exp(-(unlike**4)), 3 / pixel_mm)
        self._template = _unit(_slopes(reference, pixel_mm)[tuple(self._points)] * self._taper)
        self._reach = np.rint(_REACH_MM / pixel_mm).astype(int)
        self._searched = tuple(map(slice, low, high + 2 * self._reach + 1))

    def match(self, image: np.ndarray) -> tuple[float, float, float]:
        """The shift in mm along y and x, and the correlation there."""
        slope, taper = _slopes(image, self._pixel_mm), self._taper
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


def _slopes(image: np.ndarray, pixel_mm: np.ndarray) -> np.ndarray:
    return np.asarray(ndimage.gaussian_filter1d(image.astype(float), _SMOOTHING_MM / pixel_mm[1], axis=1, order=1))


def helpful_shares(
    images: np.ndarray, shifts_mm: np.ndarray, is_expired: np.ndarray, template_mm: np.ndarray, pixel_mm: np.ndarray
) -> np.ndarray:
    """Return the shares (2,) of `shifts_mm` (beat, 2) along y and x that best bring the other beats to the expired.

    The misfit is that of the slopes of `images` (beat, y, x) in the template, and more lightly in all its rows.
    """
    spectra = fft.fft2(np.array([_slopes(image / (image.mean() or 1), pixel_mm) for image in images], np.float32))
    places_mm = [(np.arange(n) - n // 2) * mm for n, mm in zip(images.shape[1:], pixel_mm, strict=True)]
    across, along = ((at >= low) & (at <= high) for at, (low, high) in zip(places_mm, template_mm, strict=True))
    weights, expired = np.outer(np.where(across, 1, _GHOSTS), along), spectra[is_expired].mean(0)
    ky, kx = (fft.fftfreq(n, mm) for n, mm in zip(images.shape[1:], pixel_mm, strict=True))

    def misfit(shares: tuple[float, float]) -> float:
        y_mm, x_mm = (shifts_mm[~is_expired] * shares).T[..., None, None]
        moved = spectra[~is_expired] * np.exp(2j * np.pi * y_mm * ky[:, None]) * np.exp(2j * np.pi * x_mm * kx)
        return float(np.sum(weights * np.square(fft.ifft2(moved - expired).real)))

    along_x = min(_SHARES, key=lambda share: misfit((0, share)))
    return np.array([min(_SHARES[::2], key=lambda share: misfit((share, along_x))), along_x])


def end_expiratory(height_mm: np.ndarray) -> np.ndarray:
    """Which beats are at end-expiration: the heart is then highest, though not the odd beat that is higher still."""
    low, high = np.percentile(height_mm, [70, 95], method="nearest")
    return (height_mm >= low) & (height_mm <= high)


def outlying(height_mm: np.ndarray, correlation: np.ndarray, deviations: float) -> np.ndarray:
    """Beats more than `deviations` standard deviations (and 3 mm) from the mean height, or unlike the template."""
    distance_mm = np.abs(height_mm - height_mm.mean())
    return (distance_mm > max(deviations * height_mm.std(), 3)) | (correlation < 0.6 * np.median(correlation))


def likeness_weights(correlation: np.ndarray) -> np.ndarray:
    """Return weights (beat,) that fall from 1 where the template leaves over three times its usual misfit."""
    misfit = 1 - correlation + 0.01  # no beat is doubted for less
    return np.asarray(np.minimum(3 * np.median(misfit) / misfit, 1))


def _unit(values: np.ndarray) -> np.ndarray:
    return values / (np.linalg.norm(values) or 1)
