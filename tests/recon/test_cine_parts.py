import numpy as np
import pytest
from support import difference, random_complex

from stillheart.encoding.nufft import Nufft
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import Spokes
from stillheart.export.reformat import Reformatter, planes
from stillheart.kernels.cell_fft import transform_cells
from stillheart.kernels.halves import HalvedRows
from stillheart.kernels.rows import Rows
from stillheart.mrd.geometry import Geometry
from stillheart.priors import TemporalComponents
from stillheart.recon.bin_centres import as_bin_means, at_bin_centres
from stillheart.recon.five_d.beating_box import with_fast_sides
from stillheart.recon.outside.surroundings import Surroundings


@pytest.mark.parametrize("coils", [1, 3, 7, 8])
@pytest.mark.parametrize("inverse", [False, True])
def test_the_fft_of_cells_is_numpys_and_leaves_the_margins_alone(coils, inverse):
    grid, used = random_complex(30, 14, 32, coils), (slice(3, 27), slice(2, 9), slice(4, 28))
    for axis in range(3):
        expected, found = grid.copy(), grid.copy()
        part = grid[used[:axis]]
        expected[used[:axis]] = np.fft.ifft(part, axis=axis, norm="forward") if inverse else np.fft.fft(part, axis=axis)
        transform_cells(found, used, axis, inverse)
        assert difference(found, expected) < 1e-6


@pytest.mark.parametrize("size", [1, 2, 8, 13, 22, 91, 120, 240])
def test_the_fft_of_cells_takes_any_radix_and_a_grid_with_spare_rows(size):
    padded = random_complex(size, 4, 6, 8)
    expected = padded.copy()
    expected[:, :-1, :-1] = np.fft.fft(padded[:, :-1, :-1], axis=0)
    transform_cells(padded[:, :-1, :-1], (slice(None),) * 3, 0, inverse=False)
    assert difference(padded, expected) < 1e-6


def test_samples_sorted_in_several_pieces_are_gridded_as_if_in_one(monkeypatch):
    k, data = np.random.default_rng(0).uniform(-0.5, 0.5, (3000, 3)), random_complex(3000, 2)
    whole = Nufft(k, (20, 18, 16)).adjoint(data)
    monkeypatch.setattr("stillheart.kernels.interpolation._SORTED_AT_ONCE", 750)
    assert np.array_equal(Nufft(k, (20, 18, 16)).adjoint(data), whole)


def test_a_box_grows_to_fast_sides_without_leaving_the_volume():
    box = slice(2, 13), slice(23, 40), slice(1, 22)
    assert with_fast_sides(box, (30, 40, 23)) == (slice(2, 14), slice(22, 40), slice(0, 23))


def test_components_lose_the_noise_and_keep_a_brief_systole():
    course, shape = np.exp(-(((np.arange(20) - 7) / 1.5) ** 2)), np.zeros((12, 12, 12))
    shape[3:9, 3:9, 3:9] = 30
    true = (10 + np.multiply.outer(course, shape)).astype(np.complex64)
    cine = true + (noise := random_complex(*true.shape))
    TemporalComponents(0.5).prox(cine[None], 1)
    assert np.std(cine - true) < 0.4 * np.std(noise)
    assert cine[7, 4:8, 4:8, 4:8].real.mean() == pytest.approx(40, rel=0.01)


def test_bin_means_become_the_values_at_the_bins_centres():
    curve = np.sin(np.pi * (np.arange(1200) - 49.5) / 1200 + np.pi / 2) ** 4
    means = curve.reshape(12, 100).mean(1)
    assert means[0] < 0.99
    assert at_bin_centres(means)[0] == pytest.approx(1, abs=0.002)
    assert as_bin_means(at_bin_centres(means)) == pytest.approx(means, abs=0.002)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_halved_rows_keep_three_digits_at_any_scale(scale):
    rows = random_complex(9, 16, 2) * np.float32(scale)
    assert difference(HalvedRows(rows)[np.array([7, 2])] / scale, rows[[7, 2]] / scale) < 1e-3


def test_an_arm_beyond_the_field_of_view_is_taken_out_of_the_data():
    directions = np.random.default_rng(0).standard_normal((3000, 3))
    spokes = Spokes(directions / np.linalg.norm(directions, axis=1, keepdims=True), (np.arange(48) - 24) / 48)

    def scan(*centres):
        place = np.moveaxis(np.indices((48, 48, 48)), 0, -1) - 24
        image = sum(np.exp(-np.square(place - centre).sum(-1) / 4) for centre in centres)
        return Samples(
            Nufft(spokes[:], image.shape).forward(image[..., None]), spokes, (24, 24, 24), np.ones(3), noise_sigma=0
        )

    heart, both = scan([2, 0, -3]), scan([2, 0, -3], [0, 3, 16])
    assert Surroundings.of(heart) is None
    before = difference(both.data, heart.data)
    Surroundings.of(both).remove_from(both)
    assert difference(both.data, heart.data) < 0.15 * before


def test_an_oblique_slab_reads_the_places_that_its_geometry_names():
    source = Geometry(
        (30, 34, 26), (60, 68, 78), np.array([5.0, -7, 9]), np.array([[0, 1.0, 0], [0, 0, -1], [-1, 0, 0]])
    )
    slope, normal = np.array([1.0, 2, -0.5]), np.array([2.0, -1, 2]) / 3

    def ramp(geometry):
        return 200 + geometry.to_patient(np.moveaxis(np.indices(geometry.shape)[::-1], 0, -1)) @ slope

    view, reformatter = planes(np.array([6.0, -5, 8]), normal, 16, 1.5, 3, 3), Reformatter([ramp(source)], source)
    assert abs(view.directions[2] @ normal) == pytest.approx(1)
    assert reformatter.slices(view, 8)[0] == pytest.approx(ramp(view), abs=0.01)
    assert reformatter.slices(view, 8, True)[0] == pytest.approx(ramp(view) + 3 * abs(slope @ normal), abs=0.01)


@pytest.mark.parametrize("samples", [slice(None), slice(3, 9), slice(1, None, 2), 4])
def test_halved_blocks_index_like_the_array_to_eleven_bits_however_faint(samples):
    whole = random_complex(30, 12, 3) * np.logspace(0, -6, 12, dtype=np.float32)[:, None]
    whole[5] = 0
    chosen = np.array([29, 5, 0, 11, 10])
    found = Rows([HalvedRows(block) for block in np.split(whole, 3)])[chosen, samples]
    assert np.allclose(found, whole[chosen][:, samples], rtol=2**-11, atol=1e-8)
