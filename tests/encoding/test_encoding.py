import numpy as np
import pytest
import sigpy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, difference, direct_dft, random_complex, sensitivities

from stillheart import compute
from stillheart.encoding import gridding
from stillheart.encoding.coil_maps import coil_maps
from stillheart.encoding.coils import compression_matrix
from stillheart.encoding.density import density_weights
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.effects.gain import Gain
from stillheart.encoding.fourier import frequencies, shifted
from stillheart.encoding.gridding import grid
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Curves, Spokes, phyllotaxis
from stillheart.kernels.axis_matrix import regrid
from stillheart.kernels.mixing import mixed_coils_last
from stillheart.kernels.rows import ChosenRows, Rows
from stillheart.resources import usable_cores, usable_memory_bytes

SHAPE = (16, 16, 16)


def spokes(shots=89):
    shot, spoke = np.divmod(np.arange(shots * 10), 10)
    return Spokes(phyllotaxis(shot, spoke + 1, shots, 11), frequencies(32))


@given(st.tuples(st.integers(1, 13), st.integers(2, 13), st.integers(2, 13)), st.integers(1, 11), st.booleans())
def test_nufft_is_a_dft_with_an_exact_adjoint(shape, coils, stacked):
    k = np.random.default_rng(0).uniform(-0.5, 0.5, (300, 3))
    k[:, 2] = np.floor(k[:, 2] * shape[0]) / shape[0] if stacked else k[:, 2]
    transform, images, data = Nufft(k, shape), random_complex(*shape, coils), random_complex(300, coils, seed=1)
    assert transform.planar == (stacked or shape[0] == 1)
    assert difference(transform.forward(images), direct_dft(images, k)) < 0.02
    assert np.vdot(transform.forward(images), data) == pytest.approx(
        np.vdot(images, transform.adjoint(data)), rel=1e-3, abs=0.05
    )


def test_nufft_agrees_with_sigpy():
    k, data = spokes()[:], random_complex(890, 32, 1)
    theirs = sigpy.nufft_adjoint(data[..., 0], k[..., ::-1] * 16, SHAPE, oversamp=2, width=6) * 16**1.5
    assert difference(Nufft(k, SHAPE).adjoint(data), theirs) < 0.012


def test_nufft_does_not_depend_on_the_thread_count(monkeypatch):
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(compute, "_cores", lambda cores=cores: cores)
        results.append(Nufft(spokes()[:], (32, 32, 32)).adjoint(random_complex(890, 32, 8)))
    assert np.array_equal(*results)


def test_phyllotaxis_follows_its_formula():
    pole, last, early = phyllotaxis(np.array([3, 9, 1]), np.array([0, 4, 1]), 10, 5)
    assert pole == pytest.approx([0, 0, 1])
    assert last[2] == pytest.approx(0)
    assert np.arccos(early[2]) == pytest.approx(np.pi / 2 * np.sqrt(2 / 40))
    assert np.degrees(np.arctan2(early[1], early[0])) % 360 == pytest.approx(2 * 137.50776)


def test_gridding_returns_the_intensity_even_of_a_lopsided_subset():
    every = spokes(233)
    lopsided = every.subset(np.flatnonzero((every.directions[:, 2] > 0.6) | (np.arange(2330) % 7 < 2)))
    assert density_weights(lopsided, SHAPE).sum() == pytest.approx(np.pi / 6, rel=0.03)
    samples = Samples(
        direct_dft(blobs(SHAPE)[..., None], lopsided[:]).astype(np.complex64), lopsided, SHAPE, np.ones(3)
    )
    quadratic = np.broadcast_to(density_weights(lopsided, SHAPE).mean(0), (len(lopsided.directions), 32))
    assert difference(grid(samples), blobs(SHAPE)) < min(0.1, difference(grid(samples, quadratic), blobs(SHAPE)) / 3)


@settings(max_examples=12)
@given(st.sampled_from([5, 13, 34, 233]), st.sampled_from([1, 0.3, 4]))
def test_preconditioned_eigenvalues_allow_a_unit_step(shots, last_gain):
    gains = last_gain ** np.linspace(0, 1, shots * 10)
    samples = Samples(random_complex(shots * 10, 32, 4), spokes(shots), SHAPE, np.ones(3), effects=(Gain(gains),))
    encoding = samples.data_term(sensitivities(SHAPE, 4))
    image = random_complex(*SHAPE)
    for _ in range(15):
        image = encoding.normal(image / np.linalg.norm(image))
    assert 0.5 < np.linalg.norm(image) < 1.33


@pytest.mark.parametrize("method", ["adaptive", "espirit"])
def test_coil_maps_match_the_true_ones(method):
    shape = (12, 24, 24)
    true, body = sensitivities(shape, 6), (blobs(shape) > 0.02) * (1 + blobs(shape))
    maps = coil_maps((body[..., None] * true).astype(np.complex64), shape, method)
    assert np.vecdot(maps, true)[body > 1.1].real.min() > 0.99


def test_compression_keeps_a_low_rank_signal_whole():
    data = random_complex(12, 3) @ random_complex(20, 3, 16, seed=1)
    matrix, kept = compression_matrix(data, 3)
    assert kept == pytest.approx(1)
    assert difference(matrix.conj().T @ matrix @ data, data) < 1e-4


def test_resampling_keeps_the_centre_and_shifts_the_right_way():
    ramp = np.arange(8, dtype=np.float32) - 4
    assert regrid(ramp, (16,))[:15] == pytest.approx((np.arange(15) - 8) / 2)
    image = random_complex(4, 6, 8)
    assert difference(shifted(image, np.array([2, -1, 0])), np.roll(image, (-1, 2), (1, 2))) < 1e-5


@given(st.lists(st.integers(0, 29), max_size=20))
def test_rows_index_like_one_array(indices):
    whole = np.arange(120).reshape(30, 4)
    assert np.array_equal(Rows(np.split(whole, [7, 8, 20]))[indices, 1:3], whole[indices, 1:3])


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "50000 100000", "memory.max": "1000"},
        {"cpu/cpu.cfs_quota_us": "100", "cpu/cpu.cfs_period_us": "100", "memory/memory.limit_in_bytes": "1000"},
    ],
)
def test_a_containers_quota_is_respected(tmp_path, files, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.delenv("STILLHEART_THREADS", raising=False)
    assert usable_cores(tmp_path) == 8
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (usable_cores(tmp_path), usable_memory_bytes(tmp_path)) == (1, 1000)


@pytest.mark.parametrize(("coils", "planar"), [(1, False), (8, False), (11, False), (3, True)])
def test_gridding_in_parts_equals_one_transform(monkeypatch, coils, planar):
    monkeypatch.setattr(gridding, "_PART_SAMPLES", 500)
    random, shape = np.random.default_rng(coils), (12, 15, 18)
    k = random.uniform(-0.5, 0.5, (90, 40, 3)).astype(np.float32)
    k[..., 2] = np.rint(k[:, :1, 2] * 12) / 12 if planar else k[..., 2]
    data = random.standard_normal((90, 40, 2 * coils), np.float32).view(np.complex64)
    weights, shifts_mm = random.random((90, 40), np.float32), random.standard_normal((1, 90, 3))
    lazy = ChosenRows(Rows(np.array_split(data, 7)), np.arange(90))
    images = grid(Samples(lazy, Curves(k), shape, np.ones(3), displacement=Displacement(shifts_mm)), weights)
    factors = weights * np.exp(2j * np.pi * np.einsum("nsa,na->ns", k, shifts_mm[0]))
    expected = Nufft(k, shape).adjoint(data, factors=factors.astype(np.complex64))
    assert np.abs(images - expected).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize(("samples", "coils", "kept"), [(2, 3, 2), (4, 1, 1), (37, 30, 8), (10, 20, 19), (16, 5, 3)])
def test_mixing_is_the_matrix_product(samples, coils, kept):
    random = np.random.default_rng(0)
    data, matrix = (
        random.standard_normal(shape, np.float32).view(np.complex64)
        for shape in ((101, coils, 2 * samples), (kept, 2 * coils))
    )
    assert difference(mixed_coils_last(data, matrix), np.einsum("vc,ncs->nsv", matrix, data)) < 1e-5


@pytest.mark.parametrize("columns", [slice(None), slice(3, 4), slice(1, None, 2), slice(-1, None)])
def test_chosen_rows_index_like_their_copy(columns):
    values, chosen = np.arange(20 * 9 * 3.0).reshape(20, 9, 3), np.array([0, 3, 4, 11, 19])
    lazy, copy = ChosenRows(Rows(np.array_split(values, 3)), chosen, slice(1, 8)), values[chosen, 1:8]
    assert np.array_equal(lazy[1:, columns], copy[1:, columns])
    assert np.array_equal(lazy.cropped(columns).subset(np.array([4, 2]))[:], copy[[4, 2]][:, columns])
