"""Centres, references, labels and gaps of Cartesian scans."""

from dataclasses import replace

import numpy as np
import pytest
from support import blobs, cartesian, difference, header, noise, readouts, sensitivities, warnings_of

from stillheart import StillheartError, reconstruct
from stillheart.acquisition.completeness import check_axis
from stillheart.acquisition.noise_store import NoiseStore
from stillheart.mrd import messages as mrd
from stillheart.mrd.messages import Flag

SHARP = (blobs((1, 64, 64)) > 0.05) * (1 + blobs((1, 64, 64)))
VOLUME = blobs((16, 24, 24))


def sharp_header(mode=None, lines=(63, 32)):
    text = header((128, 64, 1), (64, 64, 1), limits={"kspace_encoding_step_1": lines})
    parallel = f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>" * bool(mode)
    return replace(text, xml=text.xml.replace("</encoding>", f"{parallel}</encoding>"))


def volume_header(centre=8):
    limits = {"kspace_encoding_step_1": (23, 12), "kspace_encoding_step_2": (15, centre)}
    return header((48, 24, 16), (24, 24, 16), limits=limits)


@pytest.mark.parametrize("cut", ["early lines", "late lines", "echo"])
def test_pocs_restores_what_partial_fourier_leaves_out(cut):
    lines, text = cartesian(SHARP, 4), sharp_header()
    if cut == "echo":
        lines = readouts(lines.data[..., 44:], centre=20, kspace_encode_step_1=range(64))
    else:
        lines, text = (
            lines[22:] if cut == "early lines" else lines[:42],
            sharp_header(None, (41, 10 + 22 * ("late" in cut))),
        )
        lines.heads["idx"]["kspace_encode_step_1"] = range(42)
    filled, plain = (
        reconstruct([text, lines], parameters={"cartesian_fft.partial_fourier": way}) for way in ("pocs", "zero_fill")
    )
    assert difference(filled.images[0].pixels, SHARP) < 0.4 * difference(plain.images[0].pixels, SHARP)
    assert not warnings_of(filled)


@pytest.mark.parametrize(("stated", "own"), [(0, 10), (0, 0), (32, 10), (32, 0)])
def test_a_wrong_centre_is_found_from_the_readouts(stated, own):
    lines = cartesian(SHARP, 4)[22:]
    lines.heads["idx"]["kspace_encode_step_1"], lines.heads["idx"]["user"][:, 5] = range(42), own
    expected, result = (reconstruct([sharp_header(None, (41, centre)), lines]) for centre in (10, stated))
    assert np.array_equal(result.images[0].pixels, expected.images[0].pixels)
    assert "line 10 is taken as the centre" in warnings_of(result)


@pytest.mark.parametrize("mode", ["separate", "external", "embedded", None])
@pytest.mark.parametrize("encoding", [0, 1])
def test_reference_lines_with_their_own_numbering(mode, encoding):
    lines, text = cartesian(SHARP, 8, steepness=6), sharp_header(mode)
    reference = replace(lines[np.arange(20, 44)], data=5 * lines.data[20:44])
    reference.heads["flags"], reference.heads["encoding_space_ref"] = Flag.CALIBRATION_ONLY, encoding
    reference.heads["idx"]["kspace_encode_step_1"] = range(24)
    (image,) = reconstruct([text, reference, lines[::2]]).images
    assert difference(image.pixels, SHARP) < 0.05


@pytest.mark.parametrize("counter", ["repetition", "phase"])
def test_interleaved_acceleration_is_unfolded_from_its_repetitions(counter):
    gains = (1, 1.05, 0.95, 1.1)
    batches = [cartesian(gain * SHARP, 8, steepness=6, **{counter: n})[n % 2 :: 2] for n, gain in enumerate(gains)]
    images = reconstruct([sharp_header("interleaved"), *batches]).images
    assert [image.head[counter] for image in images] == [0, 1, 2, 3]
    assert max(difference(image.pixels, gain * SHARP) for image, gain in zip(images, gains, strict=True)) < 0.06


@pytest.mark.parametrize("coils", [8, 4])
def test_another_encoding_space_stays_out_of_the_mean_over_time(coils):
    xml = sharp_header("interleaved").xml
    space = xml[xml.index("<encoding>") : xml.index("</ismrmrdHeader>")]
    batches = [cartesian(SHARP, 8, steepness=6, repetition=n)[n::2] for n in range(2)]
    other = cartesian(9 * SHARP[:, ::-1], coils, steepness=-6)
    other.heads["encoding_space_ref"] = 1
    images = reconstruct([mrd.HeaderText(xml.replace(space, 2 * space)), *batches, other]).images
    for image, truth in zip(images, (SHARP, SHARP, 9 * SHARP[:, ::-1]), strict=True):
        assert difference(image.pixels, truth) < 0.06


def test_unlabelled_lines_are_placed_only_where_that_is_certain():
    lines = cartesian(SHARP)
    lines.heads["idx"]["kspace_encode_step_1"] = 0
    result = reconstruct([sharp_header(), lines])
    assert difference(result.images[0].pixels, SHARP) < 1e-5
    assert "ascending order" in warnings_of(result)
    centric, backwards = np.argsort(np.abs(np.arange(64) - 32)), np.arange(64)[::-1]
    for order in (centric, backwards, np.r_[:64:2, 1:64:2], np.r_[:64, :64]):
        with pytest.raises(StillheartError, match=r"unlabelled.*trajectory\.line_order"):
            reconstruct([sharp_header(), lines[order]])
    chosen = reconstruct([sharp_header(), lines[backwards]], parameters={"trajectory.line_order": "descending"})
    assert difference(chosen.images[0].pixels, SHARP) < 1e-5
    k = np.stack(np.meshgrid(np.arange(-64, 64) / 2, np.arange(-32, 32)), -1)
    sent = reconstruct([sharp_header(), readouts(lines.data, k)[centric]])
    assert difference(sent.images[0].pixels, SHARP) < 1e-5


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        (lambda z, y: z < 6, "the centre of k-space is missing, so the image is wrong (it is partition 8"),
        (lambda z, y: z < 12, "partitions 0 to 11 came of the header's 0 to 15"),
        (lambda z, y: z != 4, "no readout has partition 4"),
        (lambda z, y: (y < 14) | (y > 16), "no readout has line 14 to 16"),
        (lambda z, y: (y + z) % 2 == 1, "may have been stopped early"),
    ],
)
@pytest.mark.parametrize("chain", ["default", "nav_rejected"])
def test_incomplete_data_say_what_is_missing(kept, words, chain):
    lines = cartesian(VOLUME)
    assert words in warnings_of(reconstruct([volume_header(), lines[kept(*np.divmod(np.arange(384), 24))]], chain))


def test_whole_data_get_no_warning_and_colliding_lines_or_missing_slices_do():
    assert not warnings_of(reconstruct([volume_header(), cartesian(VOLUME)]))
    assert "30 of 384 came more than once" in warnings_of(
        reconstruct([volume_header(), cartesian(VOLUME), cartesian(VOLUME)[:30]])
    )
    assert "1 came of the header's 3" in warnings_of(
        reconstruct([header(limits={"slice": (2, 0)}), cartesian(blobs())])
    )


@pytest.mark.parametrize(
    "text",
    [
        header(voxel_mm=(0.004, 0.004, 0.005)),
        header((0, 0, 0), fov=(256, 128, 5)),
        replace(header(), xml=header().xml.replace("<x>32</x><y>32</y><z>1</z>", "<x>0</x><y>0</y><z>0</z>")),
    ],
    ids=["metres", "no encoded counts", "no recon counts"],
)
def test_sizes_in_metres_and_counts_of_zero(text):
    result = reconstruct([text, cartesian(blobs())])
    assert difference(result.images[0].pixels, blobs()) < 1e-5
    assert result.images[0].head["field_of_view"] == pytest.approx([128, 128, 5])
    assert warnings_of(result)


@pytest.mark.parametrize("flag", [Flag.PHASE_STABILISATION, Flag.PHASE_STABILISATION_REFERENCE])
def test_phase_stabilisation_echoes_are_no_lines(flag):
    echoes = readouts(np.ones((32, 2, 64)), flags=flag, kspace_encode_step_1=range(32))
    assert difference(reconstruct([header(), echoes, cartesian(blobs())]).images[0].pixels, blobs()) < 1e-5


def test_a_siemens_noise_scan_with_body_coil_readouts_whitens_its_dependant(state_dir):
    def measurement(own, rest=""):
        system = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>"
        return header(
            extra=f"{system}<measurementInformation><measurementID>{own}</measurementID>{rest}</measurementInformation>"
        )

    mixing = np.eye(4) + 0.5j * np.eye(4, k=1)
    covariance, body, surface = mixing @ mixing.conj().T, cartesian(blobs(), 2), cartesian(blobs(), 4)
    parts = [noise(np.eye(2)), noise(covariance, 512), noise(np.eye(2)), body[:4], surface[:4], body[4:8]]
    reconstruct([measurement("n"), *parts], "default_measurement_dependencies")
    assert NoiseStore(state_dir).load("n").covariance == pytest.approx(covariance, abs=0.03)
    needs = "<measurementDependency><dependencyType>Noise</dependencyType><measurementID>n</measurementID>"
    scan = [measurement("s", f"{needs}</measurementDependency>"), replace(surface, data=surface.data.conj())]
    shading = np.linalg.norm(sensitivities((1, 32, 32), 4) @ np.linalg.inv(mixing.conj()).T, axis=-1)
    assert difference(reconstruct(scan).images[0].pixels, blobs() * shading) < 0.02


@pytest.mark.parametrize(("empty", "is_told"), [(2, False), (20, True)])
def test_an_empty_line_is_no_fault_at_the_thin_rim_of_a_variable_density_plane(empty, is_told):
    lines, told = np.arange(64), []
    readouts = np.where(lines == empty, 0, 1 + 40 * np.exp(-(((lines - 32) / 14) ** 2))).astype(int)
    check_axis(0, np.repeat(lines, readouts), 32, None, 1, told.append)
    assert bool(told) == is_told
