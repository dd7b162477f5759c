"""The heart's box against the whole signal model, and the beat's motion against a known one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, ndimage
from support import difference, sensitivities

from stillheart.encoding.effects.beating import Beating
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Grid
from stillheart.encoding.trajectory import Spokes
from stillheart.motion.beat_fields import BeatFit
from stillheart.priors import LogVariation, TemporalComponents
from stillheart.recon.coverage import within_coverage
from stillheart.recon.heart_box import HeartBox, faded
from stillheart.recon.whole_beat import WholeBeat
from stillheart.solvers.fista import fista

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
    beating = Beating((1.2 * STROKE.reshape(-1, 1, 1, 1, 1) * inward).astype(np.float32), GRID, PHASE)
    samples = Samples(np.zeros((READOUTS, 64, 4), np.complex64), spokes, SHAPE, GRID.voxel_mm, noise_sigma=1.0)
    samples.data = samples.model(maps).with_effects(beating).forward(image)
    return image, maps, beating, samples, HeartBox.around(np.zeros(3), np.full(3, 84.0), GRID, maps)


def whole_beat(heart, start, extra=0):
    _, maps, _, samples, box = heart
    return WholeBeat(replace(samples, data=samples.data + extra), PHASE, PHASES, maps, start, box)


def inflow(heart):
    """Bright blood that is there in phases 3 and 4 alone."""
    blob = np.exp(-np.square(np.linalg.norm(PLACES - 3, axis=0) / 3)).astype(np.complex64)
    return blob, heart[3].model(heart[1]).forward(blob) * np.isin(PHASE, (3, 4))[:, None, None]


def test_the_box_gives_the_gradient_of_the_whole_signal_model(heart, monkeypatch):
    image, maps, beating, samples, _ = heart
    monkeypatch.setattr("stillheart.recon.whole_beat._USUAL_SPREAD", 1e9)
    start = ndimage.gaussian_filter(image, 1)
    exact = replace(samples, effects=(beating,)).data_term(maps)
    expected = exact.normal(start) - exact.back_projection
    assert difference(whole_beat(heart, start).data_term(beating).gradient(start), expected) < 0.05


def test_the_motion_is_found_from_the_data(heart):
    image, _, beating, _, box = heart
    fit = BeatFit(whole_beat(heart, image).phases(box), box.of(image), box.grid)
    found = Beating(fit.search(0), fit.nodes, PHASE)
    ours, true = (own.bend(4).on(box.grid).forward(box.of(image)) for own in (found, beating))
    assert np.linalg.norm(ours - true) < 0.35 * np.linalg.norm(box.of(image) - true)


def test_inflow_stays_out_of_the_still_image(heart):
    (image, _, beating, _, _), (blob, extra) = heart, inflow(heart)
    step = -whole_beat(heart, image, extra).data_term(beating).gradient(image)
    assert abs(np.vdot(blob, step) / np.vdot(blob, blob)) < 0.03  # unweighted, it would be 2 / 8


def test_inflow_shows_in_its_own_frames_of_the_cine(heart):
    (image, _, beating, _, box), (blob, extra) = heart, inflow(heart)
    (data := whole_beat(heart, image, extra)).data_term(beating)
    left = replace(data.phases(box), explained=np.zeros((PHASES, *box.grid.shape), np.complex64), unit=0.015)
    others = 0.015 * fista(left, TemporalComponents(1.5, LogVariation), 3).image[0] * faded(box.grid.shape)
    shares = [np.vdot(box.of(blob), own).real / np.vdot(blob, blob).real for own in others]
    assert shares == pytest.approx([0, 0, 0, 1, 1, 0, 0, 0], abs=0.2)


def test_only_what_no_spoke_reached_is_faded(heart):
    point = (RADIUS == 0).astype(np.complex64)
    gains = np.abs(fft.fftn(within_coverage(point, heart[3].trajectory)))
    assert [gains[0, 0, 15], gains[9, 9, 9], gains[14, 14, 14]] == pytest.approx([1, 1, 0], abs=1e-4)
