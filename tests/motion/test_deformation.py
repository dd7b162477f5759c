from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import difference

from stillheart.anatomy.heart import Region, coordinates_mm
from stillheart.encoding.effects.displacement import Deformation, Displacement
from stillheart.encoding.gridding import grid
from stillheart.encoding.linearised_term import LinearisedDataTerm
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Spokes
from stillheart.kernels.inverse_field import inverted
from stillheart.kernels.warp import Warp
from stillheart.motion.breathing.explained import weights_by_residual
from stillheart.motion.breathing.flow import FlowEquations
from stillheart.motion.breathing.respiratory_motion import RespiratoryMotionField, fit_bending
from stillheart.priors.total_variation import TotalVariation
from stillheart.recon import still
from stillheart.recon.outside.rovir import rovir_coils
from stillheart.recon.still import solve
from stillheart.solvers.fista import fista

SIDE, VOXEL_MM, SPOKES, LEVELS = 32, np.full(3, 6.0), 4800, np.linspace(0, 1, 6)
SHAPE, HEART = (SIDE,) * 3, Region(np.zeros(3), np.full(3, 50.0))
PLACE_MM = coordinates_mm(SHAPE, VOXEL_MM)
TRAVEL_MM = np.array([0, -2.0, -9.0])


def noise(shape, seed):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def tissue(place_mm):
    """A textured ball, known everywhere, so that moving it needs no interpolation."""
    random = np.random.default_rng(0)
    waves = np.cos(place_mm @ random.normal(0, 0.12, (3, 24)) + random.uniform(0, 7, 24)).sum(-1)
    return (1 + 0.12 * waves) / (1 + np.exp((np.linalg.norm(place_mm, axis=-1) - 70) / 4))


def field_mm(place_mm, bend):
    return TRAVEL_MM + bend * place_mm @ np.array([[0, 0, 0.07], [0, 0, 0], [-0.07, 0, 0.08]])


def spokes(count=SPOKES):
    directions = np.random.default_rng(1).normal(size=(count, 3))
    return Spokes(directions / np.linalg.norm(directions, axis=1, keepdims=True), np.arange(-SIDE, SIDE) / SIDE / 2)


def breathing_scan(bend):
    trajectory, group = spokes(), np.arange(SPOKES) // 20
    state, data = group % len(LEVELS), np.zeros((SPOKES, 2 * SIDE, 2), np.complex64)
    maps = np.stack([np.cos(PLACE_MM[..., 0] / 200 + 0.8), np.sin(PLACE_MM[..., 0] / 200 + 0.8)], -1).astype("c8")
    for index, level in enumerate(LEVELS):
        image = tissue(PLACE_MM - level * field_mm(PLACE_MM, bend)).astype(np.complex64)
        data[state == index] = Nufft(trajectory[:][state == index], SHAPE).forward(image, maps)
    shifts = Displacement(np.outer(LEVELS[state], TRAVEL_MM)[None])
    return Samples(data + 3 * noise(data.shape, 2), trajectory, SHAPE, VOXEL_MM, None, shifts), state, group, maps


def fitted(samples, state, group):
    return fit_bending(
        samples, LEVELS[state], group, RespiratoryMotionField.of_translation(samples.fov_mm, TRAVEL_MM, HEART), 0.003
    )


@pytest.fixture(scope="module")
def bent():
    samples, state, group, maps = breathing_scan(bend=1)
    return samples, state, group, maps, fitted(samples, state, group)


def true_motion(samples, state):
    fields = np.multiply.outer(LEVELS, np.moveaxis(field_mm(PLACE_MM, 1), -1, 0))
    truth = Deformation(fields, state, np.outer(LEVELS, TRAVEL_MM), VOXEL_MM)
    return replace(samples, displacement=replace(samples.displacement, deformation=truth))


@settings(max_examples=15)
@given(st.tuples(*[st.integers(1, 14)] * 3), st.integers(0, 999))
def test_a_warp_has_its_adjoint(shape, seed):
    warp = Warp(4 * noise((3, 3, 4, 2), seed).real, shape, log_gain=0.2 * noise((3, 4, 2), seed + 1))
    x, y = noise(shape, seed + 2), noise(shape, seed + 3)
    assert np.vdot(y, warp.forward(x)) == pytest.approx(np.vdot(warp.adjoint(y), x), rel=1e-3, abs=1e-3)


def test_a_warp_moves_tissue_as_its_field_says_and_the_inverse_moves_it_back():
    field, inside = np.moveaxis(field_mm(PLACE_MM, 1) / VOXEL_MM, -1, 0), HEART.weights(SHAPE, VOXEL_MM) == 1
    moved = Warp(field, SHAPE).forward(tissue(PLACE_MM))
    assert np.abs(moved - tissue(PLACE_MM - field_mm(PLACE_MM, 1)))[inside].mean() < 0.015
    assert np.abs(Warp(inverted(field, np.ones(3)), SHAPE).forward(moved) - tissue(PLACE_MM))[inside].mean() < 0.02


def test_the_deformed_encoding_is_hermitian_and_explains_the_data(bent):
    samples, state, _, maps, _ = bent
    deformed, shifted = (s.data_term(maps) for s in (true_motion(samples, state), samples))
    x, y, image = noise(SHAPE, 3), noise(SHAPE, 4), tissue(PLACE_MM).astype(np.complex64)
    assert np.vdot(y, deformed.normal(x)) == pytest.approx(np.vdot(deformed.normal(y), x), rel=2e-3)
    left = [np.linalg.norm(encoding.normal(image) - encoding.back_projection) for encoding in (deformed, shifted)]
    assert left[0] < 0.3 * left[1]


def test_a_solve_from_an_earlier_image_reaches_the_cold_one_in_one_pass(bent, monkeypatch):
    samples = true_motion(*bent[:2])
    samples = replace(samples, data=samples.data + 60 * noise(samples.data.shape, 5))

    def method(encoding, start, progress):
        return fista(encoding, TotalVariation(0.3), 8, start).image

    earlier = solve(samples.subset(np.arange(SPOKES * 2 // 5)), method, keep_maps=True)
    cold = solve(samples, method).image

    def distance(solution):
        return difference(np.abs(solution.image), np.abs(cold))

    passes, before = [], samples.data.copy()
    monkeypatch.setattr(
        still, "LinearisedDataTerm", lambda *given, **named: passes.append(1) or LinearisedDataTerm(*given, **named)
    )
    warm = solve(samples, method, earlier=earlier)
    assert len(passes) == 1
    assert np.array_equal(samples.data, before)
    assert distance(warm) < 0.6 * distance(earlier)
    assert distance(solve(samples, method, earlier=replace(earlier, image=0.3 * earlier.image))) < distance(earlier)
    assert len(passes) > 2


def test_readouts_that_are_added_count_as_if_all_had_been_gone_through(bent):
    samples = true_motion(*bent[:2])
    samples = replace(samples, data=samples.data + 40 * noise(samples.data.shape, 5), noise_sigma=40 * 2**0.5)
    first, most, rest = map(samples.subset, (np.arange(1900), np.arange(3600), np.arange(3600, SPOKES)))

    def method(encoding, start, progress):
        return fista(encoding, TotalVariation(0.3), 8, start).image

    early = solve(first, method, keep_maps=True)
    late, whole = (solve(own, method, earlier=early, keep_maps=True) for own in (most, samples))
    added = solve(rest, method, earlier=late, are_added=True)
    errors = [difference(np.abs(own.image), tissue(PLACE_MM)) for own in (late, added, whole)]
    assert errors[1] < min(0.92 * errors[0], 1.02 * errors[2])
    assert added.sums is None


def test_a_linearised_term_has_the_true_value_and_gradient_at_its_start(bent):
    samples, maps, start = true_motion(*bent[:2]), bent[3], 0.8 * tissue(PLACE_MM).astype(np.complex64)
    whole, linearised = samples.data_term(maps), LinearisedDataTerm(samples, maps, start)
    assert difference(linearised.gradient(start), whole.gradient(start)) < 1e-3
    assert linearised.value(start) == pytest.approx(whole.value(start), rel=1e-3)


def test_gridding_undoes_a_deformation(bent):
    samples, state, *_ = bent
    inside = HEART.weights(SHAPE, VOXEL_MM) == 1
    images = [np.linalg.norm(grid(s), axis=-1)[inside] for s in (true_motion(samples, state), samples)]
    errors = [1 - np.corrcoef(image, tissue(PLACE_MM)[inside])[0, 1] for image in images]
    assert errors[0] < 0.7 * errors[1]


def test_the_fit_finds_a_stretch_and_a_turn(bent):
    model = bent[-1].model
    nodes_mm = coordinates_mm(model.terms_mm.shape[2:], model.node_mm)
    inside, true_mm = np.linalg.norm(nodes_mm, axis=-1) < 55, field_mm(nodes_mm, 1)
    error_mm = np.linalg.norm(np.moveaxis(model.fields_mm(np.ones(1))[0], 0, -1) - true_mm, axis=-1)
    assert error_mm[inside].mean() < 1 < 2.5 < np.linalg.norm(true_mm - TRAVEL_MM, axis=-1)[inside].mean()
    assert bent[-1].beats_translation


def test_a_field_does_not_beat_a_translation_that_is_true():
    assert not fitted(*breathing_scan(bend=0)[:3]).beats_translation


def test_a_rescaled_model_gives_the_same_motion(bent):
    model, signal = bent[-1].model, np.linspace(0, 0.9, 4)
    assert model.rescaled(1.2).fields_mm(signal) == pytest.approx(model.fields_mm(1.2 * signal), abs=1e-4)


def test_shots_that_the_model_cannot_explain_lose_their_weight(bent):
    samples, state, group, _, fit = bent
    coughed = (group > 100) & (group < 106)
    data = np.where(
        coughed[:, None, None], samples.data * np.exp(-4j * np.pi * samples.trajectory[:][..., :1]), samples.data
    )
    modelled = replace(samples, data=data.astype("c8"), displacement=fit.model.displacement(LEVELS[state], 6))
    weights = weights_by_residual(modelled, group, fit.image, fit.states.maps, fit.states.voxel_mm)
    assert weights[coughed].max() < 0.2
    assert weights[~coughed].mean() > 0.85


@pytest.mark.parametrize("arm", [0, 6])
def test_the_coil_that_sees_an_arm_is_dropped(arm):
    wide_mm, trajectory = coordinates_mm((2 * SIDE,) * 3, VOXEL_MM), spokes(2000)
    body = ndimage.gaussian_filter(1.0 * (np.linalg.norm(wide_mm, axis=-1) < 60), 1)
    limb = arm * ndimage.gaussian_filter(1.0 * (np.linalg.norm(wide_mm - [140, 0, 0], axis=-1) < 30), 1)
    waves = np.exp(1j * wide_mm @ np.random.default_rng(5).normal(0, 0.01, (3, 7)))
    seen_by = noise((7,), 6)
    parts = [(body[..., None] * waves).astype("c8"), (limb[..., None] * seen_by).astype("c8")]
    data = Nufft(trajectory[:], (2 * SIDE,) * 3).forward(parts[0] + parts[1])
    mixing, inside, _ = rovir_coils(Samples(data, trajectory, SHAPE, VOXEL_MM), 0.75)
    if not arm:
        assert mixing is None
        return
    assert mixing.conj().T @ mixing == pytest.approx(np.eye(mixing.shape[1]), abs=1e-5)
    assert np.linalg.norm(parts[1] @ mixing) < 0.1 * np.linalg.norm(parts[1])
    assert np.linalg.norm(parts[0] @ mixing) ** 2 / np.linalg.norm(parts[0]) ** 2 == pytest.approx(inside, abs=0.03)


def test_the_tension_is_the_weighted_sum_of_squared_differences():
    nodes, stiffness = (4, 5, 6), np.array([2.0, 3.0])
    field = np.random.default_rng(0).normal(size=(2, 3, *nodes)).astype(np.float32)
    # Nodes 10 mm apart make both kinds of difference a strain of a tenth per millimetre.
    tension = FlowEquations(2, nodes, nodes, np.full(3, 10.0)).tension(0 * field, stiffness)
    energy = sum(
        weight * stiffness @ np.square(np.diff(field, order, axis) / 10).sum((1, 2, 3, 4))
        for order, weight in ((1, 0.05), (2, 1))
        for axis in (2, 3, 4)
    )
    assert field.ravel() @ (tension @ field.ravel()) == pytest.approx(energy, rel=1e-4)
    assert np.allclose(tension.toarray(), tension.toarray().T)
