"""A gain for each readout, from the centre of k-space, which every spoke crosses.

There y_nc = g_n v_c, but for what breath and beat change. log g is a sum of terms, each a smooth function of time, of
the spoke's direction or of its place in the shot.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

_LEAST_CHANGE = 0.03  # RMS; breath and beat alone change the centre by up to this
# Of a pattern across the coils. A gain that explains less would scale tissue that has not changed: fat's recovery
# passes for one by three quarters. Along time, the breath adds a pattern of its own.
_LEAST_SHARES = {"slow gain": 0, "phase over time": 0.5, "gain along the shot": 0.92, "phase by direction": 0.7}
_SETTLING_S = (2.0, 8.0)  # from steady state's approach in bSSFP to that of a spoiled sequence
_SMOOTHING_S = 0.35  # shorter than a breath, and long enough to average a beat's change away
_START_S = 10.0

_Fit = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes values (readout, ...) and a mask of those that it may see, and gives its fit at all."""


@dataclass
class SignalChanges:
    """The changes of gain and phase that were found in a scan, by their cause."""

    terms: dict[str, np.ndarray] = field(default_factory=dict)
    """By name, each kept term of log g: (readout,), complex, and 0 on average over the scan's first seconds."""
    left_alone: dict[str, float] = field(default_factory=dict)
    """The RMS of each pattern that is there but is no gain, such as fat's recovery."""

    @property
    def gains(self) -> np.ndarray:
        """The complex gain (readout,) of all those that are corrected."""
        return np.asarray(np.exp(sum(self.terms.values())), np.complex64)


def slow_functions(times_s: np.ndarray) -> np.ndarray:
    """(time, function): a cubic over the scan, and decays from its start."""
    since_s = times_s - times_s[0]
    decays = [np.exp(-since_s / constant_s) for constant_s in _SETTLING_S if 8 * constant_s < since_s[-1]]
    return np.column_stack([legendre.legvander(2 * since_s / (since_s[-1] or 1) - 1, 3), *decays])


def signal_changes(
    centre: np.ndarray, times_s: np.ndarray, shot: np.ndarray, directions: np.ndarray | None = None,
    place: np.ndarray | None = None,
) -> SignalChanges:  # fmt: skip
    """`centre` is (readout, coil); `times_s`, `shot` and `place` in the shot are (readout,); `directions` (readout, 3).

    Each term is fitted to the even shots, and kept only if it lowers the misfit sum |y - g v|^2 to the odd ones.
    """
    candidates: dict[str, tuple[_Fit, bool]] = {"slow gain": (_regression(slow_functions(times_s)), False)}
    candidates["phase over time"] = _smoothing(times_s), True
    if place is not None:
        candidates["gain along the shot"] = _regression(np.eye(place.max() + 1, dtype=np.float32)[place]), False
    if directions is not None:
        candidates["phase by direction"] = _regression(np.c_[np.ones(len(shot)), directions]), True
    found, seen, everything = SignalChanges(), shot % 2 == 0, np.ones(len(shot), bool)

    def without(name: str, rest: np.ndarray) -> np.ndarray:
        (fit, is_phase), along = candidates[name], rest @ rest.mean(0).conj()
        along = np.where(along == 0, along.mean(), along)
        logs = 1j * np.angle(along) + (0 if is_phase else np.log(np.abs(along) / np.abs(along).mean()))
        rest = rest / (np.linalg.norm(rest) / np.sqrt(len(rest)))
        before = _misfit(rest, seen)
        gained = before - _misfit(rest * np.exp(-fit(logs, seen))[:, None], seen)
        pattern = before - _misfit(rest - fit(rest, seen), seen, relative=False)
        if gained > max(_LEAST_CHANGE**2, _LEAST_SHARES[name] * pattern):
            term = fit(logs, everything)
            found.terms[name] = term - term[times_s < times_s[0] + _START_S].mean()
            found.left_alone.pop(name, None)
            return rest * np.exp(-term)[:, None]
        if pattern > _LEAST_CHANGE**2 and not is_phase:
            found.left_alone[name] = float(np.sqrt(pattern))
            rest += rest.mean(0) - fit(rest, everything)  # or a later term would take a share of it
        return rest

    rest = centre.astype(complex)
    for name in candidates if 0 < seen.mean() < 1 and centre.any() else ():
        rest = without(name, rest)
    if "phase by direction" in found.terms and "gain along the shot" in found.left_alone:  # the first hid the second
        without("gain along the shot", centre / found.gains[:, None])
    return found


def _misfit(values: np.ndarray, seen: np.ndarray, relative: bool = True) -> float:
    """Of the unseen readouts to the mean of the seen ones."""
    power = np.square(np.abs(values)).sum(1).mean() if relative else 1
    return float(np.square(np.abs(values[~seen] - values[seen].mean(0))).sum(1).mean() / power)


def _regression(regressors: np.ndarray) -> _Fit:
    def fit(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
        design = regressors[seen].astype(float)
        return regressors @ np.linalg.lstsq(design.T @ design, design.T @ values[seen], rcond=1e-10)[0]

    return fit


def _smoothing(times_s: np.ndarray) -> _Fit:
    slot = ((times_s - times_s.min()) / _SMOOTHING_S * 4).astype(int)

    def fit(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
        sums = np.zeros((slot.max() + 1, *values.shape[1:]), complex)
        np.add.at(sums, slot[seen], values[seen])
        counts = ndimage.gaussian_filter1d(np.bincount(slot[seen], minlength=len(sums)).astype(float), 4)
        return (ndimage.gaussian_filter1d(sums, 4, axis=0).T / counts.clip(1e-9)).T[slot]

    return fit
