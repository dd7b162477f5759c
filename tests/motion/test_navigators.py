"""Navigators that hold more than the heart."""

import numpy as np
import pytest

from stillheart.motion.breathing.breathing_states import sorted_by_breath
from stillheart.motion.breathing.inav import Tracker, end_expiratory, find_template, helpful_shares, travel_map_mm

PIXEL_MM = np.array([4, 1.5])
DESCENT_MM = 9 * np.sin(np.arange(40) * 0.7) ** 4


def navigators(descent_mm, arm=3):
    """A heart, a liver below it that moves further, and a still arm that is brighter than both."""
    y, x = np.meshgrid((np.arange(80) - 40) * 4.0, (np.arange(200) - 100) * 1.5, indexing="ij")

    def body(across, along, at_y, at_x):
        return np.exp(-((((y - at_y) / across) ** 2 + ((x - at_x) / along) ** 2) ** 4))

    still = 0.1 + arm * body(25, 80, 95, 0) * (1 + 0.2 * np.sin(x / 5))
    return np.array([still + body(45, 42, 0, 15 - mm) + 0.7 * body(70, 40, -20, -80 - 1.7 * mm) for mm in descent_mm])


def test_the_heart_is_tracked_and_neither_the_arm_nor_the_liver():
    images = navigators(DESCENT_MM)
    travel_mm = travel_map_mm(images, PIXEL_MM)
    template_mm = find_template(np.median(images, axis=0), travel_mm, PIXEL_MM)
    assert template_mm[0].mean() == pytest.approx(0, abs=15)
    tracker = Tracker(images[0], template_mm, PIXEL_MM, travel_mm)
    assert [tracker.match(image)[1] for image in images] == pytest.approx(-DESCENT_MM, abs=0.8)


def test_only_the_shifts_that_bring_the_navigators_together_are_kept():
    shifts_mm, box_mm = np.c_[0.6 * DESCENT_MM, -DESCENT_MM], np.array([[-55, 55], [-35, 65]])
    shares = [
        helpful_shares(images, shifts_mm, end_expiratory(-DESCENT_MM), box_mm, PIXEL_MM).tolist()
        for images in (navigators(DESCENT_MM, 0), navigators(DESCENT_MM), navigators(0 * DESCENT_MM))
    ]
    assert shares[0] == [0, 1]
    assert 0 < shares[1][1] < 1  # the arm's ghosts weigh against it
    assert shares[2] == [0, 0]


def test_rejected_sighs_get_no_breathing_state_of_their_own():
    breathing = np.r_[np.linspace(0, 1, 90), np.full(10, 2.5)]
    state, levels = sorted_by_breath(breathing, 6, 1.0 * (breathing < 2))
    assert np.bincount(state, breathing < 2).min() > 5
    assert levels.max() < 1
