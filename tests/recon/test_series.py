from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import difference, random_complex

from stillheart.chain import Bins, Context
from stillheart.chain.early_series import EarlyStart
from stillheart.chain.findings import Findings
from stillheart.chain.series import Series
from stillheart.chain.settings import Settings
from stillheart.encoding.effects.displacement import Deformation, Displacement
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.oversampling import decimated, halved_about, inside_the_rim, kept_samples
from stillheart.encoding.samples import Samples
from stillheart.encoding.series_term import Frames, SeriesTerm
from stillheart.encoding.terms import Grid
from stillheart.encoding.trajectory import Spokes
from stillheart.errors import StillheartError
from stillheart.kernels.axis_matrix import refined
from stillheart.priors import TemporalComponents, TemporalVariation
from stillheart.priors.temporal_variation import shrink_temporal_variation
from stillheart.recon.five_d.binned import Binned
from stillheart.recon.five_d.fine_detail import TwoGrids
from stillheart.recon.five_d.series import Penalties, Recipe, Start, separable_start, solve_series
from stillheart.solvers.fista import fista

SHAPE = (16, 16, 16)
ONE_COIL = np.ones((*SHAPE, 1), np.complex64)


def blob(x, width=2.0):
    offsets = np.indices(SHAPE) - np.reshape([8, 8, x], (3, 1, 1, 1))
    return np.exp(-(offsets**2).sum(0) / (2 * width**2)).astype(np.complex64)


def scan_of(images, spokes_each=300, voxel_mm=1.0):
    """Random spokes that see each image in turn."""
    directions = np.random.default_rng(0).standard_normal((spokes_each * len(images), 3))
    spokes = Spokes(directions / np.linalg.norm(directions, axis=1, keepdims=True), (np.arange(32) - 16) / 32)
    frame, data = np.arange(len(directions)) % len(images), np.empty((len(directions), 32, 1), np.complex64)
    for f, image in enumerate(images):
        data[frame == f] = Nufft(spokes[:][frame == f], SHAPE).forward(image, ONE_COIL)
    return Samples(data, spokes, SHAPE, np.full(3, voxel_mm), noise_sigma=0), frame


def test_fista_reaches_the_known_minimum_of_a_series():
    noisy = 20 * random_complex(3, 5, 2, 6, 4)
    expected = noisy.copy()
    shrink_temporal_variation(expected, 2 / 0.5, 1 / 0.5, iterations=300)
    halfway = SimpleNamespace(
        first_guess=lambda: np.zeros_like(noisy), each_gradient=lambda x, visit: [visit(x, (x - noisy) / 2)]
    )
    assert (
        difference(fista(halfway, TemporalVariation(2, 1), 30).image, expected)
        < 5e-3
        < 0.1
        < difference(noisy, expected)
    )


@pytest.mark.parametrize(
    "prior", [TemporalVariation(0.01), TemporalComponents(0.01), Penalties(0.01, 0, 0.01).on_frames()]
)
def test_the_objective_of_a_series_falls(prior):
    samples, frame = scan_of([blob(6), blob(8), blob(10)], 60)
    term = SeriesTerm(Frames(samples, ONE_COIL, frame, 3), samples.data, (1, 3, *SHAPE))
    objectives = fista(term, prior, 6, with_objectives=True).objectives
    assert term.value(term.first_guess()) > objectives[0] > objectives[1] > objectives[2] > objectives[-1]


def test_a_frame_has_the_gradient_of_its_own_readouts_and_its_image_explains_them():
    images = np.stack([blob(6), blob(10)])
    samples, frame = scan_of(images)
    frames, trial = Frames(samples, ONE_COIL, frame, 2), random_complex(*SHAPE)
    alone, rest = samples.subset(np.flatnonzero(frame == 1)).data_term(ONE_COIL), samples.data.copy()
    found = SeriesTerm(frames, samples.data, (1, *images.shape)).frame_gradient(1, trial, 3)
    assert difference(found, alone.normal(trial) - 3 * alone.back_projection) < 1e-5
    frames.subtract(images / 4, rest)
    assert difference(rest, 0.75 * samples.data) < 1e-3
    with pytest.raises(StillheartError, match="too short to fill 3 bins"):
        Frames(samples, ONE_COIL, frame, 3)


def test_halved_spokes_are_those_of_an_image_within_the_ball():
    spokes, shape = Spokes(np.array([[0.6, 0, 0.8], [0, 1, 0]]), (np.arange(161) - 81) / 160), (80, 80, 80)
    image = np.exp(-((np.indices(shape) - np.reshape([50, 30, 45], (3, 1, 1, 1))) ** 2).sum(0) / 6)[..., None]
    kept, data = kept_samples(spokes, shape), Nufft(spokes[:], shape).forward(image)
    assert 0 in spokes.radii[kept]
    assert difference(decimated(data, kept), data[:, kept]) < 0.01
    assert np.var(decimated(noise := random_complex(99, 161, 2), kept)) == pytest.approx(np.var(noise) / 2, rel=0.05)
    assert kept_samples(spokes, (80, 100, 80)) == slice(None)


def test_spokes_halved_about_a_place_keep_what_lies_near_it():
    directions = np.random.default_rng(0).standard_normal((20, 3))
    spokes = Spokes(directions / np.linalg.norm(directions, axis=1, keepdims=True), np.arange(-80, 80) / 160)
    place_mm, k = np.array([90.0, -20, 30]), spokes[:]
    data = np.exp(-2j * np.pi * k @ (place_mm / 2) - 60 * np.square(k).sum(-1))[..., None].astype("c8")
    halved = halved_about(Samples(data, spokes, (80,) * 3, np.full(3, 2.0), noise_sigma=1), place_mm - 20)
    assert difference(halved.data, data[:, ::2]) < 0.01


def test_a_change_with_the_breath_ends_before_the_rim_of_the_ball():
    share = inside_the_rim((80, 60, 80))
    radius = np.linalg.norm(np.indices(share.shape) - np.reshape([40, 30, 40], (3, 1, 1, 1)), axis=0) / 40
    assert share[radius < 0.7].min() == 1
    assert share[radius > 0.93].max() < 1e-6


def test_gridding_gives_a_coarse_cine_the_detail_of_its_mean_and_its_beat():
    true = np.array([blob(8, 2.5) + blob(5, 0.9) + size * blob(11, 0.9) for size in (0, 0.5, 1, 0.5)])
    samples, frame = scan_of(true, 1200)
    binned = Binned(samples, 0 * frame, frame, 1, 4)
    coarse = binned.coarsened(1200, crop=False)
    start = separable_start(coarse, Recipe(Penalties(0, 0, 0), 8, 0, "adaptive", crop=False))
    grids = TwoGrids(start.cine, start.maps, start.box, coarse.samples.shape, Grid(SHAPE, samples.voxel_mm))
    detail = grids.denoised(grids.gridded(binned))
    assert coarse.samples.shape == (10, 10, 10)
    for phase in (0, 2):
        smooth = refined(start.cine[phase], SHAPE, start.box, coarse.samples.shape)
        assert difference(np.abs(smooth + detail.of_phase(phase)), true[phase]) < 0.4 * difference(
            np.abs(smooth), true[phase]
        )
    assert binned.coarsened(4000, crop=False) is binned


def test_later_readouts_take_the_means_detail_to_that_of_all():
    samples, frame = scan_of(np.array([blob(8, 2.5) + blob(5, 0.9)] * 2), 2400)
    samples.data += random_complex(*samples.data.shape)
    binned = Binned(samples, 0 * frame, frame, 1, 2)
    start = separable_start(
        coarse := binned.coarsened(1200, False), Recipe(Penalties(0, 0, 0), 4, 0, "adaptive", False)
    )
    grids = TwoGrids(start.cine, start.maps, start.box, coarse.samples.shape, Grid(SHAPE, samples.voxel_mm))
    most, rest = (binned.subset(own) for own in np.split(np.arange(len(frame)), [len(frame) * 3 // 4]))
    late = grids.gridded(most)
    without, added, whole = (
        grids.denoised(own).images[0] for own in (late, grids.gridded(rest, late), grids.gridded(binned))
    )
    assert difference(added, whole) < 0.6 * difference(without, whole)


def test_the_start_finds_what_separates_and_the_solver_the_rest():
    def errors(true):
        samples, frame = scan_of(true.reshape(6, *SHAPE))
        binned, before = Binned(samples, frame // 3, frame % 3, 2, 3), samples.data.copy()
        recipe, work = Recipe(Penalties(0.01, 0.01, 0), 10, 8, "adaptive", crop=False), []
        start = separable_start(binned, recipe, work.append)
        frames, _ = solve_series(binned, start, recipe, work.append)
        assert sum(work) == recipe.work(2, 3)
        assert np.array_equal(samples.data, before)
        return [difference(np.abs(found), np.abs(true)) for found in (start.breathing[:, None] + start.cine, frames)]

    separable = np.array([[blob(5 + c) + blob(10 + r, 1.5) for c in range(3)] for r in range(2)])
    entangled = np.array([[blob(6 + 2 * c * r) for c in range(3)] for r in range(2)])
    assert max(errors(separable)) < 0.03
    started, solved = errors(entangled)
    assert solved < 0.03 < 0.2 < started


def beating_in_a_body(spokes_each):
    """A blob at low x that beats, within a still one that fills the image."""
    true = np.array([blob(8, 6) + size * blob(4, 1.2) for size in (0, 0.5, 1, 0.5)])
    samples, frame = scan_of(true, spokes_each, voxel_mm=6.0)
    return true, Binned(samples, np.arange(len(frame)) // 4 % 2, frame, 2, 4)


def test_only_the_box_that_beats_differs_from_phase_to_phase():
    true, binned = beating_in_a_body(400)
    recipe = Recipe(Penalties(0.01, 0.01, 0), 8, 2, "adaptive", crop=True)
    frames, _ = solve_series(binned, start := separable_start(binned, recipe), recipe)
    assert start.heart[2].start < 2 < 7 < start.heart[2].stop < 12
    assert np.abs(frames[..., 12:] - frames[:, :1, ..., 12:]).max() < 1e-5
    assert difference(np.abs(frames[1, 2]) - np.abs(frames[1, 0]), true[2] - true[0]) < 0.1


def test_an_earlier_start_is_corrected_and_left_as_it_was():
    true, binned = beating_in_a_body(400)
    cold = Recipe(Penalties(0, 0, 0), 8, 0, "adaptive", crop=True)
    early = separable_start(binned.subset(np.arange(320)), cold)
    warm, before, work = replace(cold, pooled_iterations=2, iterations=1, earlier=early), early.cine.copy(), []
    frames, _ = solve_series(binned, separable_start(binned, warm, work.append), warm, work.append)
    errors = [difference(np.abs(cine[2]) - np.abs(cine[0]), true[2] - true[0]) for cine in (frames[0], before)]
    assert errors[0] < 0.6 * errors[1]
    assert sum(work) == warm.work(2, 4)
    assert np.array_equal(early.cine, before)


def test_an_early_cine_follows_new_bins_but_not_a_new_end_expiration():
    phase = np.arange(240) % 24 / 24

    def bins(count, phases, offset=0, shift_mm=0.0):
        cardiac, shifts = ((phase[:count] + offset) * phases).astype(int) % phases, np.full((1, count, 3), shift_mm)
        return Bins(
            None, np.arange(count), displacement=Displacement(shifts), cardiac=cardiac, respiratory=0 * cardiac,
            trigger_times_ms=np.arange(phases),
        )  # fmt: skip

    early = EarlyStart(Start(np.arange(4.0).reshape(4, 1, 1, 1), None, None, None, 1, []), bins(120, 4), 3.0)
    assert early.carried_to(bins(240, 4, offset=0.25)).start.cine.ravel() == pytest.approx([3, 0, 1, 2])
    assert early.carried_to(bins(240, 2)).start.cine.ravel() == pytest.approx([0.5, 2.5])
    assert early.carried_to(bins(240, 4, shift_mm=2)) is None
    bent = bins(240, 4)
    bent.displacement.deformation = Deformation(None, bent.respiratory, None, None)
    assert early.carried_to(bent) is None


@pytest.mark.parametrize("bends", [False, True])
def test_a_breath_made_at_once_equals_its_frames_made_one_by_one(bends):
    _, binned = beating_in_a_body(400)
    heart_mm = np.array([[0.0, 0, 0], [3, 0, 7]])
    fields_mm = heart_mm[:, :, None, None, None] * np.linspace(0.8, 1.2, 4) * np.ones((4, 4, 4))
    bent = Deformation(fields_mm.astype("f4"), binned.respiratory, heart_mm, np.full(3, 24.0)) if bends else None
    context = Context(None, Settings(), print, Findings("series"))
    series = Series(binned, Recipe(Penalties(0, 0, 0), 4, 0, "adaptive", crop=True), 0, "", context, None, 8.0)
    series.finish_start()
    series.add_detail()
    binned.samples.displacement = Displacement(heart_mm[None, binned.respiratory], deformation=bent)
    at_once = np.array(list(series.magnitudes(cine := series.start.cine, 1)))
    in_turn, unmoved = (np.array([series.magnitude(cine[c], c, r) for c in range(4)]) for r in (1, 0))
    assert series.start.heart[2].stop < cine.shape[3]
    assert difference(at_once, in_turn) < 0.003 < 0.05 < difference(unmoved, in_turn)


@pytest.mark.parametrize("bends", [False, True])
def test_what_a_breath_brings_in_from_outside_is_left_dark(bends):
    samples, frame = scan_of([blob(8)] * 2, 10)
    heart_mm = np.array([[0.0, 0, 0], [0, 0, 3]])
    fields_mm = (heart_mm[:, :, None, None, None] * np.ones((4, 4, 4))).astype("f4")
    bent = Deformation(fields_mm, frame, heart_mm, np.full(3, 4.0)) if bends else None
    samples.displacement = Displacement(heart_mm[None, frame], deformation=bent)
    binned = Binned(samples, frame, 0 * frame, 2, 1)
    moved = [binned.magnitude(np.ones(SHAPE), np.s_[:, :, :], breath)[:, 8, 8] for breath in range(2)]
    assert np.array(moved) == pytest.approx(np.array([[1] * 16, [0] * 5 + [1] * 11]), abs=1e-3)


def test_a_change_with_the_breath_does_not_ring_on_the_finer_grid():
    context = Context(None, Settings(), print, Findings("series"))
    recipe = Recipe(Penalties(0, 0, 0), 1, 0, "adaptive", crop=False)
    series = Series(beating_in_a_body(100)[1], recipe, 0, "", context, None, 8.0)
    series.start.breathing[:] = 0
    series.start.breathing[1, 4, 4, 4] = 1
    series.soften_breaths()
    line = refined(series.start.breathing[1], (48,) * 3, np.s_[:, :, :], series.coarse.samples.shape).real.sum((0, 1))
    assert line.min() > -0.04 * line.max()
