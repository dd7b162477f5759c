"""Finding the heart beside tissue that is far brighter."""

import numpy as np

from stillheart.anatomy.heart import locate_heart
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Spokes, phyllotaxis


def blob(k_per_mm, centre_mm, width_mm):
    return np.exp(-2 * (np.pi * width_mm) ** 2 * (k_per_mm**2).sum(-1) - 2j * np.pi * k_per_mm @ centre_mm)


def test_bright_tissue_that_flickers_is_not_taken_for_the_heart():
    random, (shot, spoke) = np.random.default_rng(0), np.divmod(np.arange(233 * 22), 22)
    spokes = Spokes(phyllotaxis(shot, spoke, 233, 22, "spiral"), np.arange(-28, 28) / 56)
    phase, k_per_mm = random.uniform(0, 1, 233)[shot], spokes[np.arange(len(shot))] / 7

    heart = blob(k_per_mm, [20, 10, 0], 18) * (1 + 0.3 * np.cos(2 * np.pi * phase))[:, None]
    wall = sum(blob(k_per_mm, [x, -75, 30], 8) for x in range(-60, 61, 15)) * random.normal(1, 0.1, 233)[shot, None]
    samples = Samples((heart + 0.15 * wall)[..., None].astype("c8"), spokes, (28, 28, 28), np.full(3, 7.0))
    assert np.linalg.norm(locate_heart(samples, phase).centre_mm - [20, 10, 0]) < 12  # the wall is 90 mm away


def test_still_tissue_that_is_very_bright_does_not_flicker_with_the_gaps_of_short_phases():
    shot, spoke = np.divmod(np.arange(233 * 22), 22)
    spokes = Spokes(phyllotaxis(shot, spoke, 233, 22, "spiral"), np.arange(-28, 28) / 56)
    phase, k_per_mm = np.random.default_rng(1).uniform(0, 1, 233)[shot] ** 2, spokes[np.arange(len(shot))] / 7
    heart = blob(k_per_mm, [20, 10, 0], 18) * (1 + 0.3 * np.cos(2 * np.pi * phase))[:, None]
    wall = sum(blob(k_per_mm, [x, -60, 30], 6) for x in range(-60, 61, 10))
    samples = Samples((heart + 0.2 * wall)[..., None].astype("c8"), spokes, (28, 28, 28), np.full(3, 7.0))
    assert np.linalg.norm(locate_heart(samples, phase).centre_mm - [20, 10, 0]) < 12
