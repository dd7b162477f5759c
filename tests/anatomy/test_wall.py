"""The wall's segments, and where a stack's ventricles end."""

import numpy as np
import pytest

from stillheart.anatomy.axes import Axes
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.segments import wall_thickness_mm
from stillheart.anatomy.slice_gains import at_one_brightness
from stillheart.anatomy.stack_ends import clear_the_atria, coverage


def heart(frame, wall_mm=8.0, radius_mm=26, base_mm=0, right_mm=30):
    """A cone-like cavity whose base lies up z, with the right ventricle along -x and the front along -y."""
    x, y, z = np.moveaxis(frame.to_patient(np.moveaxis(np.indices(frame.shape), 0, -1)), -1, 0)
    depth_mm = (np.hypot(x, y) - radius_mm * (1 + z / 90)) * np.cos(np.arctan(radius_mm / 90))
    wall_mm = wall_mm(np.degrees(np.arctan2(-x, -y)) % 360) if callable(wall_mm) else wall_mm
    right = (depth_mm < right_mm) & (x < -abs(y)) & (z > -85)
    return np.select([(depth_mm < 0) & (z < base_mm), (depth_mm < wall_mm) & (z < base_mm), right], [3, 2, 1]).astype(
        "u1"
    )


@pytest.mark.parametrize("steps", [(3, 1, 1), (-8, 1, 1), (3, -1, 1)], ids=["upright", "base first", "mirrored"])
def test_a_thin_inferolateral_wall_shows_in_its_segments_whichever_way_the_slices_lie(steps):
    frame = Frame((120 // abs(steps[0]), 120, 120), np.array([0, 0, -41.0]), np.diag(steps)[:, ::-1])
    labels = heart(frame, lambda degrees: np.where(abs(degrees - 240) < 28, 4, 10))
    axes = Axes(np.r_[0, 0, -90], np.zeros(3), np.zeros(3), np.r_[-0.97, 0.25, 0], np.r_[-0.64, -0.77, 0])
    found = wall_thickness_mm(labels, frame, axes)
    assert found[:12] == pytest.approx([10, 10, 10, 10, 4, 10] * 2, abs=0.5)
    assert found[12:14] == pytest.approx([10, 10], abs=0.7)


STACK = Frame((14, 90, 90), np.array([0, 0, -35.0]), np.diag([10, 1.5, 1.5])[:, ::-1])


def test_the_right_ventricles_base_sinks_as_it_empties_though_the_left_one_is_still():
    labels = np.array([heart(STACK), heart(STACK, right_mm=20)])
    clear_the_atria(labels)
    tops = [[np.flatnonzero((phase == part).any((1, 2)))[-1] for phase in labels] for part in (3, 1)]
    assert tops == [[10, 10], [10, 8]]


@pytest.mark.parametrize(
    ("kept", "blank", "fault", "caveat"),
    [
        (slice(None), 0, "", ""),
        (slice(9, None), 0, "apex", ""),
        (slice(9), 0, "", "every phase"),
        (slice(None), 6, "slice 7", ""),
    ],
)
def test_what_a_stack_lacks_is_named(kept, blank, fault, caveat):
    labels = np.array([heart(STACK)] * 2)[:, kept]
    has_signal = np.ones(labels.shape[:2], bool)
    has_signal[1, blank] = not blank
    for found, expected in zip(coverage(labels, has_signal), (fault, caveat), strict=True):
        assert (bool(found), expected in found) == (bool(expected), True)


def test_slices_are_brought_to_one_brightness_only_if_they_differ():
    volume, gains = 1.0 + heart(STACK), 1 + 0.2 * (-1.0) ** np.arange(14)
    assert at_one_brightness([volume])[0] is volume
    assert np.ptp((at_one_brightness([volume * gains[:, None, None]])[0] / volume)[3:-3]) < 0.05
