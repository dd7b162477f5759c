"""Motion from the strength of a Pilot Tone in each coil. Vahle et al., Invest Radiol 2020;55:153."""

import numpy as np

from stillheart.motion.components import Components, principal_components

_ABOVE_NOISE = 10
_MOST_SOURCES = 4


def tone_components(strengths: np.ndarray, times_s: np.ndarray, projections: Components | None = None) -> Components:
    """PCA of complex `strengths` (time, coil). A tone cannot tell up from down, so `projections` give the shifts."""
    vectors = np.hstack([strengths.real, strengths.imag]) / np.abs(strengths).mean()
    times_s, scores, _ = principal_components(vectors - vectors.mean(0), times_s)
    scores = scores[:, scores.var(0) > 1e-9 * scores[:, 0].var()]  # taking out the tone's phase leaves a null
    shift_mm = np.zeros(scores.shape[1])
    if projections is not None:
        height_mm = np.interp(times_s, projections.times_s, projections.scores @ projections.shift_mm)
        shift_mm = np.linalg.lstsq(scores, height_mm, rcond=None)[0]
    return Components(times_s, scores, shift_mm)


def tone_points(components: Components, times_s: np.ndarray) -> np.ndarray:
    """(time, source) for clustering: the components above the noise, at unit variance so that the heartbeat counts."""
    powers = components.scores.var(0)
    count = int(np.clip((powers > _ABOVE_NOISE * powers[-1]).sum(), 1, _MOST_SOURCES))
    scores = components.band(components.scores[:, :count], 0.03, None)
    return np.stack([np.interp(times_s, components.times_s, score / score.std()) for score in scores.T], 1)
