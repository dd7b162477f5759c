"""Gating where no spoke repeats."""

import numpy as np
from support import correlation, random_complex

from stillheart.motion.centre_gating import centre_components, mean_centres
from stillheart.motion.self_gating import self_gate


def test_beat_and_breath_are_found_under_a_larger_effect_of_the_angle():
    n = np.arange(20_000)
    times_s, height, turn = 0.003 * n, 0.4656 * n % 1, 2 * np.pi * (0.6823 * n % 1)
    directions = np.c_[np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height]
    beat, breath = np.sin(np.pi * times_s / 0.85) ** 6, np.sin(np.pi * times_s / 4.3) ** 4
    causes = np.c_[np.ones(len(n)), 0.01 * beat, 0.03 * breath, 0.2 * directions, 0.1 * directions**2]
    centres = causes @ random_complex(9, 8) + 0.005 * random_complex(len(n), 8, seed=1)
    gating = self_gate(centre_components(mean_centres(centres, directions, n // 20, 1000), times_s[10::20]))
    assert np.allclose(np.diff(gating.triggers_s)[2:-2], 0.85, atol=0.04)
    assert abs(correlation(gating.breathing.values, np.interp(gating.breathing.times_s, times_s, breath))) > 0.95
