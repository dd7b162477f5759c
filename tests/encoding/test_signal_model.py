"""The signal model against its equation, summed directly."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, difference, direct_dft, random_complex, sensitivities

from stillheart.encoding.data_term import DataTerm
from stillheart.encoding.effects.displacement import Deformation, Displacement
from stillheart.encoding.effects.gain import Gain
from stillheart.encoding.fourier import frequencies
from stillheart.encoding.gridding import grid
from stillheart.encoding.samples import Samples
from stillheart.encoding.signal_model import SignalModel
from stillheart.encoding.terms import Grid
from stillheart.encoding.trajectory import CartesianLines, Curves, Spokes, phyllotaxis
from stillheart.encoding.warm_term import WarmDataTerm
from stillheart.recon.five_d.binned import Binned
from stillheart.solvers.conjugate_gradients import conjugate_gradients

SHAPE, VOXEL_MM, READOUTS = (10, 12, 14), np.array([4.0, 5, 6]), 60
GRID = Grid(SHAPE, VOXEL_MM)


def trajectory_of(kind, random):
    steps = random.integers(0, SHAPE[:2], (READOUTS, 2))
    if kind == "spokes":
        return Spokes(phyllotaxis(np.arange(READOUTS), np.ones(READOUTS), READOUTS, 2), frequencies(20))
    if kind == "stack of spirals":
        arms = np.linspace(0, 0.5, 20) * np.exp(1j * (np.linspace(0, 9, 20) + random.uniform(0, 7, (READOUTS, 1))))
        planes = np.broadcast_to(frequencies(SHAPE[0])[steps[:, :1]], arms.shape)
        return Curves(np.stack([arms.real, arms.imag, planes], -1).astype(np.float32))
    first, fov_y = {"lines": (0, 12), "asymmetric echo": (6, 12), "lines off the grid": (0, 15)}[kind]
    return CartesianLines(steps, first, 28 - first, (10, 12, 28), (10, fov_y, 28))


def motion_of(kind, random):
    """The effects, and for each term its readouts, its shifts, and what it does to an image."""
    every, shifts_mm = np.ones(READOUTS, bool), random.uniform(-6, 6, (2, READOUTS, 3))
    if kind == "none":
        return [], [(every, 0 * shifts_mm[0], lambda x: x)]
    if kind == "translation":
        return [Displacement(shifts_mm[:1])], [(every, shifts_mm[0], lambda x: x)]
    if kind == "layers":
        right = np.broadcast_to(np.arange(SHAPE[2]) > 8, SHAPE)
        motion = Displacement(shifts_mm, np.stack([right, ~right]).astype(np.float32))
        masks = motion.softened_shares(5 / GRID.fov_mm[::-1])
        return [motion], [(every, mm, lambda x, m=mask: x * m) for mm, mask in zip(shifts_mm, masks, strict=True)]
    # Whole voxels that differ from plane to plane, so that the warp's answer is known exactly.
    state, heart_mm = random.integers(0, 3, READOUTS), random.uniform(-3, 3, (3, 3))
    leaps, fields_mm = random.integers(-2, 3, (3, SHAPE[0])), np.zeros((3, 3, *SHAPE))
    fields_mm[:, 0] = leaps[..., None, None] * VOXEL_MM[0]

    def sheared(x, leaps):
        return np.take_along_axis(x, (np.arange(SHAPE[2]) - leaps[:, None, None]).clip(0, SHAPE[2] - 1), 2)

    terms = [(state == s, shifts_mm[0] - heart_mm[s], lambda x, s=s: sheared(x, leaps[s])) for s in range(3)]
    return [Displacement(shifts_mm[:1], deformation=Deformation(fields_mm, state, heart_mm, VOXEL_MM))], terms


def summed_directly(image, maps, k, terms, gains):
    factors = [own[:, None] * np.exp(-2j * np.pi * np.einsum("nsa,na->ns", k, mm / VOXEL_MM)) for own, mm, _ in terms]
    spectra = [direct_dft(change(image)[..., None] * maps, k) for *_, change in terms]
    return gains[:, None, None] * sum(f[..., None] * s for f, s in zip(factors, spectra, strict=True))


@pytest.mark.parametrize("has_gain", [False, True], ids=["plain", "gain"])
@pytest.mark.parametrize("motion", ["none", "translation", "layers", "deformation"])
@pytest.mark.parametrize("sampling", ["spokes", "stack of spirals", "lines", "asymmetric echo", "lines off the grid"])
@settings(max_examples=3)
@given(seed=st.integers(0, 999), coils=st.integers(1, 10))
def test_every_mix_is_its_equation_with_a_true_adjoint_and_normal(sampling, motion, has_gain, seed, coils):
    random = np.random.default_rng(seed)
    trajectory, (effects, terms) = trajectory_of(sampling, random), motion_of(motion, random)
    gains = random_complex(READOUTS, seed=seed) if has_gain else np.ones(READOUTS)
    maps, x, y = sensitivities(SHAPE, coils), random_complex(*SHAPE, seed=seed), random_complex(*SHAPE, seed=seed + 1)
    model = SignalModel(trajectory, GRID, maps, *effects, *[Gain(gains)] * has_gain)
    direct_x, direct_y = (summed_directly(image, maps, trajectory[:], terms, gains) for image in (x, y))
    data, scale = random_complex(*direct_x.shape, seed=seed + 2), np.linalg.norm(direct_x)

    assert difference(model.forward(x), direct_x) < 0.02
    assert abs(np.vdot(model.forward(x), data) - np.vdot(x, model.adjoint(data))) < 1e-5 * scale * np.linalg.norm(data)
    assert difference(model.normal(x), model.adjoint(model.forward(x))) < 1e-4
    assert np.vdot(x + y, model.normal(x)) == pytest.approx(np.vdot(direct_x + direct_y, direct_x), abs=0.01 * scale**2)

    some = random.permutation(READOUTS)[:17]
    assert difference(model.subset(some).forward(x), direct_x[some]) < 0.02

    weights = random.random((READOUTS, 1), np.float32)
    data_term, residual = DataTerm(model, data, weights=weights), model.forward(x) - data
    assert (
        difference(data_term.normal(x) - data_term.back_projection, model.adjoint(residual * weights[..., None])) < 1e-4
    )
    assert data_term.value(x) == pytest.approx(np.sum(weights[..., None] * np.abs(residual) ** 2) / 2, rel=1e-3)

    warm = WarmDataTerm(model, data, weights, y)
    assert all(difference(warm.gradient(image), data_term.gradient(image)) < 1e-4 for image in (x, y))
    unit = warm.normalise(noise_sigma=3)
    assert warm.value(x / unit) * unit**2 == pytest.approx(data_term.value(x), rel=1e-3)


@pytest.mark.parametrize("motion", ["none", "translation", "layers", "deformation"])
@pytest.mark.parametrize("sampling", ["spokes", "lines"])
def test_a_box_gives_the_data_of_the_whole_grid_with_nothing_outside_it(sampling, motion):
    random, box = np.random.default_rng(0), np.s_[1:8, 2:12, 3:14]
    model = SignalModel(trajectory_of(sampling, random), GRID, sensitivities(SHAPE, 3), *motion_of(motion, random)[0])
    image = np.zeros(SHAPE, np.complex64)
    image[2:7, 3:11, 6:11] = random_complex(5, 8, 5)
    assert difference(model.within(box).forward(image[box]), model.forward(image)) < 0.02


@pytest.mark.parametrize("sampling", ["spokes", "lines"])
def test_a_coarser_grid_gives_the_middle_of_k_space_and_nothing_beyond(sampling):
    def ball(shape):
        place = np.indices(shape) / np.reshape(shape, (3, 1, 1, 1)) - np.reshape([0.5, 0.45, 0.55], (3, 1, 1, 1))
        return (np.exp(-np.square(place).sum(0) / 0.03) / np.prod(shape)).astype(np.complex64)

    random, coarse = np.random.default_rng(0), (8, 8, 10)
    effects = (*motion_of("translation", random)[0], Gain(random_complex(READOUTS)))
    model = SignalModel(trajectory_of(sampling, random), GRID, np.ones((*SHAPE, 1), np.complex64), *effects)
    found, reach = model.coarsened(coarse).forward(ball(coarse)), np.abs(model.coarsened(coarse).trajectory[:]).max(-1)
    assert difference(found, model.forward(ball(SHAPE))) < 0.03
    assert not found[reach > 0.51].any()


def test_a_series_in_a_box_keeps_the_layers():
    random, box = np.random.default_rng(0), np.s_[0:10, 2:12, 3:14]
    (motion,), terms = motion_of("layers", random)
    spokes, maps, image = trajectory_of("spokes", random), sensitivities(SHAPE, 2), np.zeros(SHAPE, np.complex64)
    image[box] = random_complex(10, 10, 11)
    samples, bins = Samples(np.empty((READOUTS, 0, 0)), spokes, SHAPE, VOXEL_MM, None, motion), np.zeros(READOUTS, int)
    found = Binned(samples, bins, bins, 1, 1).within(box).model(maps[box]).forward(image[box])
    assert difference(found, summed_directly(image, maps, spokes[:], terms, np.ones(READOUTS))) < 0.02


def test_gridding_and_a_solver_both_undo_a_gain():
    shape, (shot, spoke) = (16, 16, 16), np.divmod(np.arange(890), 10)
    spokes, maps = Spokes(phyllotaxis(shot, spoke + 1, 89, 11), frequencies(32)), sensitivities(shape, 3)
    gain = Gain(0.4 ** (shot / 89) * np.exp(2j * spokes.directions[:, 0] + 1j * shot / 40))
    clean = Samples(direct_dft(blobs(shape)[..., None] * maps, spokes[:]).astype("c8"), spokes, shape, np.ones(3))
    unaware = replace(clean, data=(clean.data * gain.values[:, None, None]).astype("c8"))
    aware = replace(unaware, effects=(gain,))
    assert difference(grid(aware), grid(clean)) < 1e-4 < 0.3 < difference(grid(unaware), grid(clean))
    solved, missed = (conjugate_gradients(samples.data_term(maps), 8).image for samples in (aware, unaware))
    assert difference(solved, blobs(shape)) < 0.03 < 0.3 < difference(missed, blobs(shape))


@dataclass
class Echo:
    """A user's effect whose second term has only some of the first one's readouts."""

    readouts: np.ndarray

    def terms(self, term, grid):
        yield term
        yield replace(term, readouts=term.readouts & self.readouts, shifts_mm=term.shifts_mm + 7, gains=term.gains / 2)


def test_terms_may_overlap_in_part():
    random, maps, x = np.random.default_rng(0), sensitivities(SHAPE, 2), random_complex(*SHAPE)
    lines, some = trajectory_of("lines", random), random.random(READOUTS) < 0.4
    model, still = SignalModel(lines, GRID, maps, Echo(some)), np.zeros((READOUTS, 3))
    terms = [(some | True, still, lambda x: x), (some, still + 7, lambda x: x / 2)]
    assert difference(model.forward(x), summed_directly(x, maps, lines[:], terms, np.ones(READOUTS))) < 1e-4
    assert difference(model.normal(x), model.adjoint(model.forward(x))) < 1e-4
