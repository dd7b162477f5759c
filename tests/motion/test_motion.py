import numpy as np
import pytest
from support import difference, random_complex

from stillheart.anatomy.ventricle import extremes_of_binned, segment_ventricle
from stillheart.encoding.fourier import frequencies
from stillheart.encoding.trajectory import GOLDEN_ANGLE
from stillheart.motion.agreement import breathing_gain, phase_offset
from stillheart.motion.binning import cardiac_bins, respiratory_bins
from stillheart.motion.breathing.inav import Tracker
from stillheart.motion.breathing.rejected_lines import corrected_average, theoretical_gain
from stillheart.motion.components import projection_components
from stillheart.motion.gating import Gating
from stillheart.motion.self_gating import self_gate
from stillheart.motion.simba import choose_reference_coils, cluster
from stillheart.motion.symphonic import landmarks, resting_window
from stillheart.simulation.subject import Subject

TIMES_S = np.arange(2000) * 0.0625
AZIMUTH = np.arange(2000) * GOLDEN_ANGLE


def gate(subject, eddy=0.0, step_mm=3.0, azimuth=AZIMUTH):
    """Projections of a heart that shrinks and a liver, both sinking with the breath, seen by two coils."""
    z = (np.arange(96) - 48) * step_mm
    sunk, squeezed = (
        subject.inspiration(TIMES_S)[:, None] * subject.excursion_mm[2],
        subject.contraction(TIMES_S)[:, None],
    )
    squeezed = squeezed * subject.ejection_fraction
    body = (
        0.3
        + (1 - 0.4 * squeezed) * np.exp(-(((z - 15 - sunk) / (35 - 8 * squeezed)) ** 4))
        + np.exp(-(((z + 60 - 1.5 * sunk) / 20) ** 4))
    )
    ripple = 1 + eddy * np.sin(5 * AZIMUTH)[:, None] * np.cos(z / 40)
    projections = (body * ripple)[:, None] * np.exp(np.outer([1, -1], z) / 200) + np.random.default_rng(0).normal(
        0, 0.01, (2000, 2, 96)
    )
    return self_gate(projection_components(projections.astype(np.float32), TIMES_S, step_mm, azimuth))


def trigger_jitter_ms(gating, subject):
    offsets = gating.triggers_s[:, None] - subject.r_waves_s[:500]
    return 1000 * np.take_along_axis(offsets, np.abs(offsets).argmin(1)[:, None], 1).std()


@pytest.mark.parametrize(
    ("beats", "breaths"), [(40, 6), (42, 28), (55, 15), (70, 12), (100, 45), (146, 40), (180, 60), (180, 6)]
)
def test_self_gating_over_the_whole_range(beats, breaths):
    subject = Subject(rr_ms=60_000 / beats, rr_sd_ms=2400 / beats, breaths_per_minute=breaths)
    gating = gate(subject)
    assert 60 / gating.mean_rr_s == pytest.approx(beats, rel=0.02)
    assert trigger_jitter_ms(gating, subject) < 15  # shots are 62 ms apart
    assert np.corrcoef(gating.breathing_at(TIMES_S), subject.inspiration(TIMES_S))[0, 1] > 0.97


def test_eddy_currents_at_a_cardiac_frequency_are_removed():
    subject = Subject()
    gating = gate(subject, eddy=0.1)  # their fifth harmonic is at 87 a minute
    assert gating.mean_rr_s == pytest.approx(0.9, rel=0.02)
    assert (
        trigger_jitter_ms(gating, subject) < 10 < 30 < trigger_jitter_ms(gate(subject, eddy=0.1, azimuth=None), subject)
    )


@pytest.mark.parametrize("step_mm", [3.0, -3.0])
def test_expiration_is_found_though_the_subject_dwells_at_inspiration(step_mm):
    subject = Subject(inspiratory_pause=True)
    assert np.corrcoef(gate(subject, step_mm=step_mm).breathing_at(TIMES_S), subject.inspiration(TIMES_S))[0, 1] > 0.95


@pytest.mark.parametrize(("beating", "breathing"), [(False, False), (False, True), (True, False)])
def test_a_missing_rhythm_is_not_invented(beating, breathing):
    gating = gate(Subject(rr_ms=1100, ejection_fraction=0.6 * beating, excursion_mm=(0, 0, -10 * breathing)))
    assert (gating.has_heartbeat, gating.breathing is not None) == (beating, breathing)


def test_ectopic_and_missed_beats_are_rejected():
    intervals = np.ones(40)
    intervals[[10, 11, 25]] = 0.6, 1.4, 2
    gating = Gating(np.r_[0, np.cumsum(intervals)])
    assert np.flatnonzero(~gating.regular_beats).tolist() == [10, 11, 25]
    assert gating.phase(np.array([-1, 2.25, 10.3])) == pytest.approx([np.nan, 0.25, np.nan], nan_ok=True)


def test_nonlinear_stretching_aligns_end_systole():
    gating = Gating(np.r_[0, np.cumsum(np.tile([0.81, 1.0, 0.9], 10))])
    ends_s = np.array([0.35 * 0.81 ** (1 / 3), 0.81 + 0.35])
    assert np.ptp(gating.phase(ends_s, nonlinear=True)) < 1e-9 < 0.03 < np.ptp(gating.phase(ends_s))


def test_simba_takes_the_largest_cluster_unless_it_is_inspiratory():
    member = np.repeat([0, 1, 2], [200, 120, 60])
    points = 10 * np.eye(3)[member] + np.random.default_rng(0).normal(size=(380, 3))
    assert np.array_equal(cluster(points, [3]).labels, member)
    assert np.array_equal(cluster(points, [3], np.array([0.9, 0.05, 0.5])[member]).labels == 0, member == 1)


def test_reference_coils_are_those_that_see_motion_not_the_loudest():
    projections = np.random.default_rng(0).normal(size=(300, 6, 64)) * np.array([9, 1, 1, 1, 9, 1])[:, None]
    projections[:, [2, 5]] += 4 * np.sin(np.arange(300) / 5)[:, None, None] * np.sin(np.arange(64))
    assert choose_reference_coils(projections.astype(np.float32), 2).tolist() == [2, 5]


def test_landmarks_and_windows_of_a_known_volume_curve():
    subject = Subject()
    curve = np.roll(1 - subject.contraction_in_beat(np.arange(50) / 50, np.ones(50)), 10)
    systole, filled, kick = subject.landmarks_s(np.array(1.0))
    found = landmarks(curve, 0.005)
    assert found == pytest.approx({"ED": 0.2, "ES": systole + 0.2, "MD": (filled + 1) / 2 + 0.2}, abs=0.02)
    plateau = resting_window(curve, found["MD"], 0.03, 1, 0)
    assert plateau.width == pytest.approx(kick - filled, abs=0.06)
    assert plateau.contains(np.array([0.95, 0.02, 0.5, np.nan])).tolist() == [True, True, False, False]
    assert resting_window(curve, found["MD"], 0.03, 0.2, 0).width == 0.199
    assert resting_window(curve, found["ES"], 0.001, 0.2, 0.1).width == 0.1


def test_bins():
    assert cardiac_bins(np.array([0.98, 0.02, 0.5]), 10).tolist() == [0, 0, 5]
    assert respiratory_bins(np.array([0.9, 0, 0.1, 0.02]), 2).tolist() == [1, 0, 1, 0]


def test_tracking_to_a_fraction_of_a_pixel():
    y, x = np.meshgrid((np.arange(50) - 25) * 4.0, (np.arange(120) - 60) * 1.5, indexing="ij")
    shifts_mm = np.array([[0, 0], [1.3, -7.4], [-2.2, 12.6]])
    images = np.array(
        [1 + x / 400 + np.exp(-((((y - dy) / 30) ** 2 + ((x - dx) / 22) ** 2) ** 2)) for dy, dx in shifts_mm]
    )
    tracker = Tracker(images[0], np.array([[-45, 45], [-40, 40]]), np.array([4, 1.5]), np.ones(images[0].shape))
    found, correlation = np.split(np.array([tracker.match(image) for image in images]), [2], axis=1)
    assert found == pytest.approx(shifts_mm, abs=0.1)
    assert correlation.min() > 0.99


@pytest.mark.parametrize("per_coil", [False, True])
def test_rejected_copies_are_aligned_with_the_accepted_one(per_coil):
    line, k, shifts = random_complex(1, 1, 3, 64), frequencies(64), np.array([0, 3.4, -8.2])
    copies = (line * np.exp(-2j * np.pi * np.outer(shifts, k) - 1j * shifts[:, None])[:, None]).astype(np.complex64)
    merged, found = corrected_average(copies, k, np.arange(-50, 51) * 0.2, per_coil=per_coil)
    assert found[0] == pytest.approx(shifts[1:])
    assert difference(merged, line) < 1e-5
    assert theoretical_gain(np.array([1, 4, 4, 2])) == pytest.approx(np.sqrt(2))


def beating_ball(stroke):
    distance = np.linalg.norm(np.moveaxis(np.indices((48, 48, 48)), 0, -1) - [22, 25, 20], axis=-1) * 3
    radii = 30 * (1 - stroke * np.sin(np.pi * np.arange(12) / 12) ** 2) ** (1 / 3)
    return np.array(
        [
            0.05 + 0.3 * ((r + 9 - distance) / 3 + 0.5).clip(0, 1) + 0.65 * ((r - distance) / 3 + 0.5).clip(0, 1)
            for r in radii
        ],
        np.float32,
    )


def test_the_ventricle_of_a_beating_ball_and_doubt_about_a_still_one():
    found = segment_ventricle(beating_ball(0.6), np.full(3, 3.0))
    assert (found.doubt, found.ejection_fraction) == (None, pytest.approx(0.6, abs=0.015))
    assert found.volumes_ml.max() == pytest.approx(0.972 * 113.1, rel=0.02)  # less the cap above the valve plane
    assert "hardly changes" in segment_ventricle(beating_ball(0.01), np.full(3, 3.0)).doubt
    assert segment_ventricle(beating_ball(0.6), np.full(3, 3.0), np.array([3, 3, 3])).doubt


@pytest.mark.parametrize("offset", [0, 0.25, 0.5])
def test_extremes_are_found_between_the_bins(offset):
    phase = (np.arange(1200) / 100 + offset) / 12
    curve = 100 - 60 * np.sin(np.pi * phase) ** 4
    means = curve.reshape(12, 100).mean(1)
    assert means.min() > 40.6
    assert extremes_of_binned(means) == pytest.approx((40, 100), abs=0.2)


def test_findings_carry_over_only_while_the_gating_agrees():
    phase, breath = TIMES_S / 0.9 % 1, np.sin(TIMES_S) ** 4
    assert phase_offset(phase, (phase - 0.03) % 1) == pytest.approx(-0.03)
    assert phase_offset(phase, TIMES_S / 1.8 % 1) is None
    assert phase_offset(np.where(TIMES_S < 40, phase, np.nan), phase) is None
    assert breathing_gain(breath, 0.8 * breath + 0.1) == pytest.approx(1.25)
    assert [breathing_gain(breath, other) for other in (-breath, 0 * breath, np.roll(breath, 5))] == [None] * 3
