"""The estimators of what patients and sequences do, each against a known answer."""

import numpy as np
import pytest
from motion.test_motion import TIMES_S, gate
from scipy import ndimage
from support import blobs, difference, random_complex

from stillheart.encoding.effects.off_resonance import off_resonance
from stillheart.encoding.fourier import frequencies
from stillheart.encoding.terms import Grid, Term
from stillheart.encoding.trajectory import Spokes, phyllotaxis
from stillheart.motion.bulk import Positions
from stillheart.motion.components import projection_components
from stillheart.motion.gating import Gating
from stillheart.motion.registration import translation_mm
from stillheart.motion.signal_changes import signal_changes
from stillheart.recon.water_fat import ONE_PEAK, SIX_PEAKS, fat_factors, separability, separate
from stillheart.simulation.beat_file import read_beat_times
from stillheart.simulation.subject import Subject


def assert_beats_found_and_placed(subject, least_found=0.93):
    gating, waves = gate(subject), subject.r_waves_s
    waves = waves[(waves > 1) & (waves < TIMES_S[-1] - 1)]
    assert np.mean(np.abs(gating.triggers_s[:, None] - waves).min(0) < 0.12) > least_found
    assert len(gating.triggers_s) < 1.03 * len(waves) + 3
    phase, state = gating.phase(TIMES_S, nonlinear=True), subject.contraction(TIMES_S)
    bins, state = (phase[np.isfinite(phase)] * 25).astype(int), state[np.isfinite(phase)]
    assert np.std(state - (np.bincount(bins, state) / np.bincount(bins).clip(1))[bins]) < 0.1
    return gating


@pytest.mark.parametrize(
    ("rhythm", "beats"), [*(("fibrillation", n) for n in (40, 75, 120, 160)), *(("bigeminy", n) for n in (40, 75, 95))]
)
def test_beats_are_found_and_placed_in_any_rhythm(rhythm, beats):
    # At the quickest rates, many a beat comes before the ventricle has filled, and hardly shows.
    gating = assert_beats_found_and_placed(Subject(rhythm=rhythm, rr_ms=60_000 / beats), 0.93 if beats < 100 else 0.45)
    assert beats > 100 or rhythm in gating.rhythm


@pytest.mark.parametrize(("record", "word"), [(100, "regular"), (119, "short"), (221, "irregular,")])
def test_real_intervals(real_data, record, word):
    times_s = read_beat_times(real_data / f"physiology/mitbih-{record}-beats.csv")
    subject = Subject(beat_times_s=times_s, rhythm="sinus" if record == 100 else "fibrillation")
    rhythm = assert_beats_found_and_placed(subject, 0.85).rhythm
    assert rhythm.split()[0] == word or (record == 119 and "ectopic" in rhythm)


def test_in_an_irregular_rhythm_filling_takes_as_long_in_any_beat():
    triggers_s = np.cumsum(np.random.default_rng(0).uniform(0.55, 1.2, 60))
    gating = Gating(triggers_s, end_systoles_s=triggers_s + 0.3)
    assert np.ptp(gating.phase(triggers_s[:-1] + 0.45)) < 1e-9
    assert gating.regular_beats.all()


SHOT, PLACE = np.divmod(np.arange(600 * 22), 22)
READOUT_S, DIRECTIONS = np.arange(len(SHOT)) * 0.005, phyllotaxis(SHOT, PLACE, 600, 22)
CHANGES = {
    "slow gain": -0.008 * READOUT_S + 0.01j * READOUT_S,
    "phase over time": 0.2j * np.sin(1.5 * READOUT_S),
    "gain along the shot": 0.3 * np.exp(-PLACE / 4),
    "phase by direction": 1j * DIRECTIONS @ [0.3, -0.2, 0.05],
}


@pytest.mark.parametrize("names", [[], *([name] for name in CHANGES), list(CHANGES)])
def test_each_change_of_the_signal_is_found_and_none_is_invented(names):
    gains = np.exp(sum((CHANGES[name] for name in names), 0 * READOUT_S))
    centre = np.outer(gains, 3 * random_complex(4)) + 0.05 * random_complex(len(SHOT), 4)
    found = signal_changes(centre, READOUT_S, SHOT, DIRECTIONS, PLACE)
    assert set(found.terms) == set(names)
    assert np.std(np.log(gains / found.gains)) < 0.03


def test_fat_that_recovers_along_the_shot_is_not_taken_for_a_gain():
    centre = np.array([1, 1, 0, 0.3]) + np.outer(PLACE / 22, [0, 0.3, 1j, -0.5])
    found = signal_changes(centre, READOUT_S, SHOT, DIRECTIONS, PLACE)
    assert (found.terms, list(found.left_alone)) == ({}, ["gain along the shot"])


def test_a_region_is_followed_although_something_brighter_moves_the_other_way():
    body, fat = blobs((32, 32, 32)), np.zeros((32, 32, 32))
    fat[10:20, 1:4] = 8
    region = np.linalg.norm(np.indices(body.shape) - 16, axis=0) < 10
    moved = ndimage.shift(body, (-1.6, 0.4, 0)) + np.roll(fat, 1, 0)
    assert translation_mm(body + fat, moved, region * 1.0, np.full(3, 5.0)) == pytest.approx([0, 2, -8], abs=0.4)


def test_still_runs_leave_out_the_movement_between_them():
    shifts_mm = np.outer([0, 0.4, 0, 5, 10, 10, 10.5, 10], [1, 0, 0])
    assert Positions(np.arange(9.0), shifts_mm).still_runs(3) == [(0, 3), (4, 8)]


def test_off_resonance_along_a_spoke_is_a_shift():
    spokes, grid = Spokes(DIRECTIONS[:40], frequencies(32)), Grid((16, 16, 16), np.array([2.0, 2, 3]))
    (term,) = off_resonance(spokes, grid.voxel_mm, -440, 30e-6).terms(Term.plain(40), grid)
    factors = term.conjugate_factors(spokes[:], grid, np.ones((1, 1))).conj()
    assert np.abs(factors - np.exp(2j * np.pi * 440 * 30e-6 * (np.arange(32) - 16))).max() < 1e-3


@pytest.mark.parametrize("spectrum", [ONE_PEAK, SIX_PEAKS])
@pytest.mark.parametrize(("larmor_mhz", "times_ms"), [(63.9, [2.3, 4.6]), (127.7, [1.3, 2.4]), (127.7, [1.2, 2, 2.8])])
@pytest.mark.parametrize("heart_ppm", [-3, *(pytest.param(ppm, marks=pytest.mark.slow) for ppm in (0.9, 2.8))])
def test_water_and_fat_do_not_swap_where_the_field_passes_fats_shift(larmor_mhz, times_ms, spectrum, heart_ppm):
    z, y, x = (np.indices((30, 30, 30)) - 15) * 6.0
    radius, times_s = np.sqrt(x * x + y * y + z * z), np.array(times_ms) / 1000
    fat = 1.2 * ((np.abs(radius - 48) < 6) | (np.abs(radius - 78) < 6))
    water, field_hz = (radius < 84) * (fat == 0) * (0.4 + 0.6 * (radius < 35)), larmor_mhz * (heart_ppm + x / 45)
    factors = fat_factors(times_s, larmor_mhz, spectrum)
    echoes = [
        (water + fat * c) * np.exp(0.02j * y - 2j * np.pi * t * field_hz) for c, t in zip(factors, times_s, strict=True)
    ]
    found = separate(np.array(echoes, np.complex64), times_s, larmor_mhz, np.full(3, 6.0), np.zeros(3))
    assert difference(np.abs(found.water), water) < 0.15
    assert np.abs(found.field_hz - field_hz)[radius < 50].mean() < 6
    assert (
        separability(times_s, larmor_mhz) > 0.5 > 0.01 > separability(np.array([1, 2]) / 3.4 / larmor_mhz, larmor_mhz)
    )


@pytest.mark.parametrize("drift", [0, 0.4])
@pytest.mark.parametrize("pause", [False, True], ids=["at expiration", "at inspiration"])
def test_end_expiration_is_zero_wherever_the_breath_pauses_and_however_it_drifts(pause, drift):
    subject = Subject(inspiratory_pause=pause, drift=drift)
    breathing = gate(subject).breathing
    assert abs(np.polyfit(breathing.values, subject.inspiration(breathing.times_s), 1)[1]) < 0.12 + drift / 4


@pytest.mark.parametrize(("beats", "breaths"), [(42, 60), (60, 42)])
def test_the_breath_is_told_from_the_beat_whichever_is_faster(beats, breaths):
    gating = gate(Subject(rr_ms=60_000 / beats, breaths_per_minute=breaths))
    assert 60 / gating.mean_rr_s == pytest.approx(beats, rel=0.05)


def test_a_pulse_at_the_rate_of_an_eddy_harmonic_is_not_taken_out_with_it():
    times_s = np.arange(610) * 0.0625
    azimuth = np.arange(610) * np.pi * (3 - np.sqrt(5))
    pulse, eddies = np.cos(5 * azimuth + times_s / 15), 3 * np.cos(azimuth) + np.cos(3 * azimuth)
    patterns = np.random.default_rng(0).normal(size=(2, 1, 4, 48))
    projections = 50 + pulse[:, None, None] * patterns[0] + eddies[:, None, None] * patterns[1]
    scores = projection_components(projections.astype("f4"), times_s, 12.0, azimuth).scores
    assert abs(np.corrcoef(scores[:, 0], pulse)[0, 1]) > 0.99
    assert scores[:, 1].std() < 0.1 * scores[:, 0].std()
