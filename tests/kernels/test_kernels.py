"""The vector kernels against NumPy, SciPy and PyWavelets."""

import threading

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import difference, random_complex

from stillheart import compute
from stillheart.encoding import density
from stillheart.encoding.fourier import to_image, to_kspace
from stillheart.encoding.trajectory import Curves
from stillheart.export.reformat import Reformatter, planes
from stillheart.kernels.axis_matrix import AxisMatrix, local_means
from stillheart.kernels.eigen import eigen
from stillheart.kernels.interpolation import Interpolator
from stillheart.kernels.spline import Spline
from stillheart.kernels.strips import CoilStrips
from stillheart.kernels.warp import Warp
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import ACQUISITION_HEAD, Readouts
from stillheart.priors.wavelets import Wavelets


@settings(max_examples=25)
@given(st.tuples(*[st.integers(1, 26)] * 3), st.integers(1, 3), st.floats(0.1, 1))
def test_strips_equal_the_plain_transforms_at_any_size(shape, coils, share):
    random = np.random.default_rng(0)
    maps, image = random_complex(*shape, coils), random_complex(*shape)
    mask = random.random(shape[:2]) * (random.random(shape[:2]) < share)
    mask[0, 0] = 1
    steps, kspace = np.argwhere(mask), to_kspace(maps * image[..., None], (0, 1))
    expected = (to_image(kspace * mask[..., None, None], (0, 1)) * maps.conj()).sum(-1)
    strips, lines = CoilStrips(maps), tuple(steps.T)
    weights, profiles = mask[lines] / mask.size, kspace[lines] * (mask[lines] / mask.size)[:, None, None]
    assert difference(strips.combined(steps, weights, image, None), expected) < 1e-5
    assert difference(strips.combined(steps, weights, None, profiles), expected) < 1e-5
    assert difference(strips.combined(steps, weights, image, 2j * profiles), (1 + 2j) * expected) < 1e-5


@pytest.mark.parametrize("axis", range(3))
def test_a_matrix_along_an_axis(axis):
    matrix = np.random.default_rng(0).normal(size=(7, 19)).clip(0.5) - 0.5
    for volume in (random_complex(19, 19, 19), random_complex(19, 19, 19).real):
        expected = np.moveaxis(np.tensordot(matrix, volume, (1, axis)), 0, axis)
        assert difference(AxisMatrix(matrix).apply(volume, axis), expected) < 1e-6


@pytest.mark.parametrize("size", [1, 2, 13, 40])
def test_eight_matrices_are_decomposed_at_once(size):
    rows = random_complex(8, size, 60) + 4 * np.arange(8, dtype=np.float32)[:, None, None]
    rows[1], rows[2, size // 2 :] = 0, 0
    matrices = rows @ rows.conj().transpose(0, 2, 1)
    values, vectors = eigen(np.ascontiguousarray(matrices.transpose(1, 2, 0)))
    for matrix, own_values, own in zip(matrices, values.T, vectors.transpose(2, 0, 1), strict=True):
        assert np.abs(own @ own.conj().T - np.eye(size)).max() < 1e-5
        assert np.abs(own.T * own_values @ own.conj() - matrix).max() < 2e-5 * np.abs(matrix).max() + 1e-20


def test_wavelet_shrinkage_is_pywavelets():
    image, offsets = random_complex(26, 31, 24), np.random.default_rng(0).integers(0, 8, 3)
    margins = [(offset, -(offset + size) % 8) for offset, size in zip(offsets, image.shape, strict=True)]
    smooth, *levels = pywt.wavedecn(np.pad(image, margins, "symmetric"), "db2", "periodization", 3)
    shrunk = [{name: pywt.threshold(band, 0.8) for name, band in level.items()} for level in levels]
    inside = tuple(slice(offset, offset + size) for offset, size in zip(offsets, image.shape, strict=True))
    expected = pywt.waverecn([smooth, *shrunk], "db2", "periodization")[inside]
    assert difference(Wavelets(0.4)(image, 2), expected) < 1e-5


@pytest.mark.parametrize("shift", [(3, -2, 1), (-40, 0, 40)])
def test_a_warp_by_whole_voxels_is_exact_and_repeats_the_edges(shift):
    image = random_complex(9, 12, 21)
    moved = Warp(np.multiply.outer(shift, np.ones((2, 2, 2))), image.shape).forward(image)
    assert difference(moved, ndimage.shift(image, shift[::-1], order=0, mode="nearest")) < 1e-5


@pytest.mark.parametrize("planar", [False, True])
def test_cells_of_one_float_interpolate_as_those_of_two(planar):
    random = np.random.default_rng(0)
    interpolator, found = Interpolator(random.random((500, 3)) - 0.5, (8, 10, 12), 1.5, planar, False), []
    for floats in (1, 2):
        grid, values = np.zeros((8, 10, 12, floats), np.float32), np.ones((500, floats), np.float32)
        interpolator.spread(values, grid)
        interpolator.gather(grid, values)
        found.append(values[:, 0])
    assert difference(*found) < 1e-6


def test_a_stack_weighted_a_few_partitions_at_a_time_has_the_same_weights(monkeypatch):
    k = np.random.default_rng(0).random((240, 50, 3), np.float32) - np.float32(0.5)
    k[..., 2] = (np.arange(240)[:, None] % 8 - 4) / 8
    together = density.density_weights(Curves(k), (8, 12, 12))
    monkeypatch.setattr(density, "_GROUP_SAMPLES", 4000)
    assert difference(density.density_weights(Curves(k), (8, 12, 12)), together) < 1e-5


def test_a_slice_is_scipys_cubic_spline_up_to_the_edge():
    source, pixels = Geometry((14, 12, 10), (28, 24, 30)), np.abs(random_complex(10, 12, 14)) + 3
    view = planes(np.zeros(3), np.array([2.0, -1, 2]) / 3, 40, 1.3, 3, 3)
    places = source.to_voxels(view.to_patient(np.moveaxis(np.indices(view.shape)[::-1], 0, -1)))
    expected = ndimage.map_coordinates(pixels, np.moveaxis(places, -1, 0)[::-1])
    assert Reformatter([pixels], source).slices(view, 1)[0] == pytest.approx(expected, abs=1e-3)


def test_mixings_in_a_row_are_their_product_whenever_the_data_are_read():
    data, first, second = random_complex(3, 6, 10), random_complex(5, 6), random_complex(2, 5)
    readouts = Readouts(np.zeros(3, ACQUISITION_HEAD), data, np.zeros((3, 10, 0), np.float32), np.ones(3, bool))
    unread, changed = readouts.mixed(first), readouts.mixed(first)
    changed.data *= 2
    assert (unread.coils, unread.mixed(second).coils) == (5, 2)
    assert difference(Readouts.joined([unread.mixed(second)]).data, second @ first @ data) < 1e-6
    assert difference(changed.mixed(second).data, 2 * second @ first @ data) < 1e-6


def test_few_tasks_leave_no_core_of_a_large_machine_idle(monkeypatch):
    monkeypatch.setattr(compute, "_cores", lambda: 12)
    all_at_once = threading.Barrier(12, timeout=30)
    places = compute.in_parallel(lambda _: compute.in_parallel(lambda _: all_at_once.wait(), range(8)), range(3))
    assert sorted(np.ravel(places)) == sorted([*range(12)] * 2)


@pytest.mark.parametrize("shape", [(1, 9, 14, 20), (16, 1, 2, 3), (5, 7, 30, 4)])
def test_splines_and_local_means_equal_scipys(shape):
    random = np.random.default_rng(0)
    volumes, places = random.random(shape), random.uniform(-0.1, 1.1, (200, 3)) * (np.array(shape[1:]) - 1)
    expected = np.array([ndimage.map_coordinates(volume, places.T) for volume in volumes])
    assert Spline(volumes).at(places) == pytest.approx(expected.T, abs=1e-5)
    assert local_means(volumes[0], 5) == pytest.approx(ndimage.uniform_filter(volumes[0], 5), abs=1e-5)


def test_the_first_error_of_parallel_tasks_is_raised_and_the_rest_are_not_started(monkeypatch):
    monkeypatch.setattr(compute, "_cores", lambda: 2)
    started, both_fail = [], threading.Barrier(2, timeout=30)

    def task(number):
        started.append(number)
        if number >= 4:
            both_fail.wait()
            raise ValueError(number)

    with pytest.raises(ValueError, match=r"^4$"):
        compute.in_parallel(task, range(100))
    assert sorted(started) == list(range(6))
