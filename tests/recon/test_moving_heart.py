"""The moving heart against known motion, and against changes that no warp explains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, ndimage
from support import difference, random_complex, sensitivities

from stillheart.encoding.effects.cardiac_motion import CardiacMotionField
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid
from stillheart.encoding.trajectory import Spokes
from stillheart.motion.cardiac_motion import CardiacRegistration
from stillheart.priors import LocalComponents
from stillheart.recon.coverage import within_coverage
from stillheart.recon.heart.heart_box import HeartBox
from stillheart.recon.heart.moving_heart import MovingHeart
from stillheart.recon.heart.phase_residual import PhaseData

SHAPE, PHASES, READOUTS = (32, 32, 32), 8, 4000
GRID, PLACES = Grid(SHAPE, np.full(3, 3.0)), np.indices(SHAPE) - 16
RADIUS = np.linalg.norm(PLACES, axis=0)
PHASE = np.arange(READOUTS) % PHASES
STROKE = np.sin(np.pi * np.arange(PHASES) / PHASES) ** 2


@pytest.fixture(scope="module")
def heart():
    random = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(random.normal(size=SHAPE), 1.5)
    image = ndimage.gaussian_filter((RADIUS < 13) * (0.4 + 0.6 * (texture > 0)), 0.6).astype(np.complex64)
    directions = random.normal(size=(READOUTS, 3))
    spokes = Spokes(directions / np.linalg.norm(directions, axis=1, keepdims=True), np.arange(-32, 32) / 64)
    maps, inward = sensitivities(SHAPE, 4).astype(np.complex64), -PLACES[::-1] * np.exp(-((RADIUS / 7) ** 2))
    beating = CardiacMotionField((1.2 * STROKE.reshape(-1, 1, 1, 1, 1) * inward).astype(np.float32), GRID, PHASE)
    samples = Samples(np.zeros((READOUTS, 64, 4), np.complex64), spokes, SHAPE, GRID.voxel_mm, noise_sigma=1.0)
    samples.data = samples.model(maps).with_effects(beating).forward(image)
    return image, maps, beating, samples, HeartBox.around(np.zeros(3), np.full(3, 84.0), GRID)


def phase_data(heart, extra=0):
    image, maps, _, samples, box = heart
    return PhaseData(replace(samples, data=samples.data + extra), PHASE, PHASES, image, maps, box)


def solved(heart, motion, extra=0, box=None):
    image, maps, _, samples, whole_box = heart
    box = box or whole_box
    data = PhaseData(replace(samples, data=samples.data + extra), PHASE, PHASES, image, maps, box)
    moving = MovingHeart(lambda: data, box, motion)
    moving.start(prior := LocalComponents(0.2), np.arange(READOUTS) // PHASES % 6 == 0)
    moving.iterate(prior, 5)
    cine = np.repeat(image[None], PHASES, 0)
    cine[:, *moving.box] = list(moving.cine(image, GRID, samples.trajectory))
    return moving, cine


def true_cine(heart):
    return np.array([heart[2].bend(phase).on(GRID).forward(heart[0]) for phase in range(PHASES)])


def inflow(heart):
    """Bright blood that is there in phases 3 and 4 alone."""
    blob = np.exp(-np.square(np.linalg.norm(PLACES - 3, axis=0) / 3)).astype(np.complex64)
    return blob, heart[3].model(heart[1]).forward(blob) * np.isin(PHASE, (3, 4))[:, None, None]


def test_the_phases_data_term_is_that_of_the_signal_model_with_the_beat_as_a_term(heart):
    data, frames = phase_data(heart), np.array([heart[4].of(frame) for frame in true_cine(heart)])
    still, moved = (data.term().value(cine[None] / data.unit) for cine in (frames[[0] * PHASES], frames))
    assert moved < 1e-3 * still
    data.relinearise(frames)
    assert data.term().value(frames[[0] * PHASES][None] / data.unit) == pytest.approx(still, rel=0.02)


def test_the_motion_is_found_from_the_data(heart):
    (_, _, motion, _, box), data = heart, phase_data(heart)
    registration = CardiacRegistration(data.term(), data.still / data.unit, box.grid, 0.015)
    found = CardiacMotionField(registration.search(0), registration.nodes, PHASE)
    ours, true = (field.bend(4).on(box.grid).forward(data.still) for field in (found, motion))
    assert np.linalg.norm(ours - true) < 0.35 * np.linalg.norm(data.still - true)
    assert np.abs(found.fields_mm[0]).max() < 1e-3


@pytest.mark.parametrize("most_voxels", [10**6, 16**3], ids=["on its own grid", "on a coarser grid"])
def test_inflow_shows_in_its_own_frames_and_not_in_the_resting_one(heart, most_voxels):
    (image, _, motion, _, box), (blob, extra) = heart, inflow(heart)
    moving, cine = solved(heart, motion, extra, box.with_at_most(most_voxels))
    shares = [np.vdot(blob, left).real / np.vdot(blob, blob).real for left in cine - true_cine(heart)]
    assert shares == pytest.approx([0, 0, 0, 1, 1, 0, 0, 0], abs=0.12)
    assert difference(moving.at_rest(image, 0), image) < 0.02


def test_left_out_readouts_withdraw_the_trust_from_a_wrong_motion(heart):
    image, _, motion, _, box = heart
    right, wrong = (solved(heart, replace(motion, fields_mm=sign * motion.fields_mm)) for sign in (1, -1))
    moves = (RADIUS < 8)[box.box]
    assert wrong[0].estimate.trust[4][moves].mean() < 0.4 < right[0].estimate.trust[4][moves].mean()
    true = true_cine(heart)[4]
    assert difference(right[1][4], true) < difference(wrong[1][4], true) < 0.5 * difference(image, true)


def test_later_readouts_added_to_the_sums_of_the_others_pull_a_cine_as_all_together_would(heart):
    (image, maps, _, samples, box), (_, extra) = heart, inflow(heart)
    noisy = replace(samples, data=samples.data + extra + 20 * random_complex(*extra.shape), noise_sigma=28.0)
    cine = np.array([box.of(frame) for frame in true_cine(heart)])

    def sums(readouts, before=None):
        return PhaseData(noisy.subset(readouts), PHASE[readouts], PHASES, image, maps, box, before).sums_at(cine)

    most, rest = np.split(np.arange(READOUTS), [READOUTS * 4 // 5])
    late, whole = sums(most), sums(np.arange(READOUTS))
    added = sums(rest, late)
    assert added.total_weight == whole.total_weight
    assert difference(added.gradient, whole.gradient) < 0.7 * difference(late.gradient, whole.gradient)


def test_local_components_take_noise_from_a_cine_and_leave_its_beat(heart):
    cine = 30 * true_cine(heart)[None]
    noise = random_complex(*cine.shape) / np.float32(np.sqrt(2))
    assert np.array_equal(LocalComponents(0).prox(cine.copy(), 1), cine)
    assert np.linalg.norm(LocalComponents(0.35).prox(cine + noise, 1) - cine) < 0.45 * np.linalg.norm(noise)
    breaths = (cine + noise).reshape(2, -1, *cine.shape[2:])
    together = LocalComponents(0.35).prox(cine + noise, 1).reshape(breaths.shape)
    assert np.array_equal(LocalComponents(0.35).prox(breaths, 1), together)


def test_only_what_no_spoke_reached_is_faded(heart):
    point = (RADIUS == 0).astype(np.complex64)
    gains = np.abs(fft.fftn(within_coverage(point, heart[3].trajectory)))
    assert [gains[0, 0, 15], gains[9, 9, 9], gains[14, 14, 14]] == pytest.approx([1, 1, 0], abs=1e-4)
