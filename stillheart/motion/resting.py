"""How similar each readout is to the resting heart."""

import numpy as np

from stillheart.motion.components import Components
from stillheart.motion.gating import Gating, end_expiration, systole_s
from stillheart.motion.symphonic import Window

_QUICK_BEAT, _QUICK_BREATH = 0.45, 0.8  # gridding loses more to streaks than to blur, so these windows are wide
_PHASES = 40
_FILLING_LESS_ATRIAL_S = 0.05


def quiet_phase(gating: Gating, times_s: np.ndarray, share: float) -> np.ndarray:
    """(readout,): those in the `share` of the beat where its signal changes least.

    An ECG gives no such signal. Then it is the middle of the pause between rapid filling and the atria's contraction.
    """
    if gating.cardiac is None:
        rr_s = gating.mean_rr_s
        middle = (systole_s(rr_s) + rr_s + _FILLING_LESS_ATRIAL_S) / 2 / rr_s
        return np.asarray((gating.phase(times_s, nonlinear=True) - middle + share / 2) % 1 < share)
    phase = gating.phase(gating.cardiac.times_s, nonlinear=True)
    bins, values = (phase[np.isfinite(phase)] * _PHASES).astype(int), gating.cardiac.values[np.isfinite(phase)]
    curve = np.bincount(bins, values, _PHASES) / np.bincount(bins, minlength=_PHASES).clip(1)
    start = np.argmin([np.roll(curve, -n)[: round(share * _PHASES)].std() for n in range(_PHASES)]) / _PHASES
    return np.asarray((gating.phase(times_s, nonlinear=True) - start) % 1 < share)


def quiet_readouts(gating: Gating, times_s: np.ndarray) -> np.ndarray:
    """(readout,): those of the quiet phase, but for the deepest of each breath."""
    depth = gating.breathing_at(times_s) - (end_expiration(gating.breathing).at(times_s) if gating.breathing else 0)
    return quiet_phase(gating, times_s, _QUICK_BEAT) & (depth <= np.quantile(depth, _QUICK_BREATH))


def phase_weights(phase: np.ndarray, core: Window, outer: Window) -> np.ndarray:
    """1 within `core`, falling linearly to 0 at the ends of `outer`, which holds it; 0 where `phase` is NaN."""
    lead = (core.start - outer.start) % 1
    corners = [-1e-9, lead, lead + core.width, outer.width + 1e-9]
    return np.nan_to_num(np.interp((phase - outer.start) % 1, corners, [0, 1, 1, 0]))


def similarity(components: Components, breathing: np.ndarray, resting: np.ndarray) -> np.ndarray:
    """Weights (time,) from 0 to 1: SIMBA's similarity, to the mean of the `resting` (time,) projections.

    What `breathing` (time,) explains is left out of the distance d, since that motion will be corrected.
    w = 1 / (1 + (d / 2 m)^4), with m the median distance of the resting projections, which leaves those near 1.
    """
    if resting.sum() < 20:
        return np.ones(len(resting))
    powers = np.vander(breathing, 5)
    scores = components.scores[:, :10]
    distance = np.linalg.norm(
        scores - powers @ np.linalg.lstsq(powers[resting], scores[resting], rcond=None)[0], axis=1
    )
    return 1 / (1 + (distance / (2 * np.median(distance[resting]) + 1e-30)) ** 4)
