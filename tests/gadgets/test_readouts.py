"""Every kind of readout and header that `default` must take, against the image that it was made from."""

from dataclasses import replace

import numpy as np
import pytest
from support import (
    blobs,
    cartesian,
    correlation,
    difference,
    direct_dft,
    header,
    noise,
    plain_scan,
    readouts,
    sensitivities,
)

from stillheart import StillheartError, reconstruct
from stillheart.acquisition.noise_store import NoiseStore
from stillheart.encoding.coils import covariance, whitening_matrix
from stillheart.mrd.messages import Flag


def image_of(*messages, **parameters):
    (image,) = reconstruct(list(messages), parameters={k.replace("__", "."): v for k, v in parameters.items()}).images
    return image.pixels


@pytest.mark.parametrize("shape", [(1, 32, 32), (6, 16, 20), (5, 15, 21)])
def test_a_full_scan_gives_its_image(shape):
    encoded = (2 * shape[2], shape[1], shape[0])
    assert difference(image_of(header(encoded, shape[::-1]), cartesian(blobs(shape))), blobs(shape)) < 1e-5


def test_adaptive_combination_agrees_without_noise():
    assert difference(image_of(*plain_scan(), coil_combine__method="adaptive"), blobs()) < 0.01


def test_reversed_lines_and_discarded_samples():
    lines = cartesian(blobs())
    lines.data[::2] = lines.data[::2, :, ::-1]
    lines.heads["flags"][::2] |= np.uint64(Flag.REVERSED)
    padded = readouts(
        np.pad(lines.data, ((0, 0), (0, 0), (3, 3)), constant_values=99),
        flags=lines.heads["flags"],
        kspace_encode_step_1=range(32),
    )
    padded.heads["discard_pre"] = padded.heads["discard_post"] = 3
    assert difference(image_of(header(), padded), blobs()) < 1e-5


def test_asymmetric_echo_and_partial_fourier():
    lines = cartesian(blobs())[6:]
    short = readouts(lines.data[..., 12:], centre=20, kspace_encode_step_1=range(26))
    assert difference(image_of(header(limits={"kspace_encoding_step_1": (25, 10)}), short), blobs()) < 5e-3


def test_phase_oversampling_and_interpolation():
    tall = np.pad(blobs(), ((0, 0), (8, 8), (0, 0)))
    assert difference(image_of(header((64, 48, 1)), cartesian(tall)), blobs()) < 1e-5
    finer = header(recon=(64, 64, 1), voxel_mm=(2, 2, 5), fov=(256, 128, 5))
    assert difference(4 * image_of(finer, cartesian(blobs())), blobs((1, 64, 64))) < 5e-3


@pytest.mark.parametrize(
    "lying",
    [
        header((64, 32, 2)),
        header((32, 32, 1)),
        header((32, 16, 2), (16, 16, 1), (8, 8, 5), limits={"kspace_encoding_step_1": (0, 8)}),
    ],
    ids=["two partitions", "no oversampling", "another protocol"],
)
def test_where_the_header_lies_the_readouts_win(lying):
    result = reconstruct([lying, cartesian(blobs())])
    assert difference(result.images[0].pixels, blobs()) < 1e-5
    assert result.images[0].head["field_of_view"][:2].tolist() == [128, 128]
    assert result.findings["trajectory"].warnings


def test_slices_contrasts_and_repetitions_part_and_averages_join():
    batches = [
        cartesian((1 + s + 2 * c + 4 * r) * blobs() * gain, slice=s, contrast=c, repetition=r, average=a)
        for a, gain in enumerate((0.5, 1.5))
        for s, c, r in np.ndindex(2, 2, 2)
    ]
    images = reconstruct([header(), *batches]).images
    assert len(images) == 8
    for image in images:
        gain = 1 + image.head["slice"] + 2 * image.head["contrast"] + 4 * image.head["repetition"]
        assert difference(image.pixels, gain * blobs()) < 1e-5


@pytest.mark.parametrize(
    "flag",
    [Flag.DUMMY, Flag.PHASE_CORRECTION, Flag.HP_FEEDBACK, Flag.SURFACE_COIL_SCAN, Flag.NAVIGATOR | Flag.RT_FEEDBACK],
)
def test_other_readouts_stay_out_of_the_image(flag):
    assert (
        difference(image_of(*plain_scan(), readouts(np.ones((3, 2, 20)), flags=flag, kspace_encode_step_1=16)), blobs())
        < 1e-5
    )


@pytest.mark.parametrize("mode", ["embedded", "separate"])
def test_an_accelerated_scan_is_unfolded(mode):
    image = (blobs((1, 64, 64)) > 0.05) * (1 + blobs((1, 64, 64)))
    lines, steps = cartesian(image, 8, steepness=6), np.arange(64)
    reference = lines[(np.abs(steps - 32) < 12) & ((steps % 2 == 1) | (mode == "separate"))]
    reference.heads["flags"] = Flag.CALIBRATION_ONLY
    if mode == "separate":  # with a contrast and a readout length of its own
        reference = replace(reference, data=5 * reference.data[..., 24:104], trajectory=reference.trajectory[:, :80])
        reference.heads["center_sample"] = 40
    text = header((128, 64, 1), (64, 64, 1))
    text.xml = text.xml.replace(
        "</encoding>", f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging></encoding>"
    )
    assert difference(image_of(text, reference, lines[::2]), image) < 0.05
    assert "no calibration region" in reconstruct([text, lines[::2]]).findings["cartesian_fft"].warnings[0]


def radial_2d():
    angles, radii = np.arange(80) * np.pi * 0.618, np.arange(64) / 64 - 0.5
    k = np.stack([np.outer(np.cos(angles), radii), np.outer(np.sin(angles), radii), np.zeros((80, 64))], -1)
    return k[..., :2], direct_dft(blobs()[..., None] * sensitivities((1, 32, 32), 2), k).transpose(0, 2, 1)


@pytest.mark.parametrize("factor", [1, 32, 2 * np.pi, 2, 250], ids=["voxel", "fov", "radians", "unit", "metre"])
def test_trajectory_units_are_recognised(factor):
    k, data = radial_2d()
    with_weights = np.dstack([k * factor, np.hypot(*k.T).T])
    result = reconstruct([header((32, 32, 1), trajectory="radial"), readouts(data, with_weights)])
    assert difference(result.images[0].pixels, blobs()) < 0.05
    assert bool(result.findings["trajectory"].warnings) == (factor != 1)


def test_an_ambiguous_unit_is_refused_until_it_is_named():
    k, data = radial_2d()
    scan = [header((32, 32, 1), voxel_mm=(30, 30, 5), trajectory="radial"), readouts(data, k * 32.6)]
    with pytest.raises(StillheartError, match=r"could be cycles_per_fov or cycles_per_metre; set trajectory.unit"):
        reconstruct(scan)
    assert correlation(image_of(*scan, trajectory__unit="cycles_per_fov"), blobs()) > 0.99


def test_a_spiral_is_gridded():
    radius = np.linspace(0, 0.5, 200)
    plane = radius * np.exp(2j * np.pi * (4 * radius + np.arange(12)[:, None] / 12))
    k = np.stack([plane.real, plane.imag, 0 * plane.real], -1)
    data = direct_dft(blobs()[..., None], k).transpose(0, 2, 1)
    assert (
        difference(image_of(header((32, 32, 1), trajectory="spiral"), readouts(data, k[..., :2], centre=0)), blobs())
        < 0.1
    )


def test_a_few_corrupt_readouts_are_dropped_and_many_are_an_error():
    lines = cartesian(blobs())
    lines.data[0, 0, 3], lines.data[31, 1, 9] = np.nan, 1e4
    result = reconstruct([header(), lines])
    assert result.findings["clean_readouts"].warnings == [
        "dropped 1 of 32 readouts that hold NaN, infinity or a spike",
        "took a spike out of 1 of 32 readouts",
    ]
    assert difference(result.images[0].pixels, blobs()) < 1e-3
    lines.data[:, 0, 5] = np.inf
    with pytest.raises(StillheartError, match="32 of 32 readouts"):
        reconstruct([header(), lines])


@pytest.mark.parametrize("offset", [-6, -2, 0, 1, 4, 12])
@pytest.mark.parametrize("line", [16, 18, 5])
def test_a_spike_is_taken_out_of_a_line_however_near_the_echo(line, offset):
    image = (blobs() > 0.05) * (1 + blobs())
    lines = cartesian(image)
    lines.data[line, :, 32 + offset] += 2 * np.abs(lines.data).max() * np.array([1, 0.5j])
    result = reconstruct([header(), lines])
    assert difference(result.images[0].pixels, image) < 0.03
    assert result.verdict.level == "check"


def test_a_sharp_echo_is_no_spike():
    assert (
        difference(
            image_of(
                header((32, 32, 1)),
                readouts(
                    np.pad(np.full((1, 1, 1), 1024.0), ((16, 15), (0, 0), (16, 15))) + 1e-3,
                    kspace_encode_step_1=range(32),
                ),
            ),
            np.ones((32, 32)),
        )
        < 1e-3
    )


@pytest.mark.parametrize(
    ("kept", "cause"),
    [(np.s_[:, :1], "coil count changed from 2 to 1"), (np.s_[..., :40], "sample count changed from 64 to 40")],
)
def test_a_change_in_mid_scan_is_named(kept, cause):
    lines = cartesian(blobs())
    with pytest.raises(StillheartError, match=f"{cause} at readout 11"):
        reconstruct([header(), lines[:10], replace(lines[10:], data=lines.data[10:][kept])])


COVARIANCE = np.array([[4, 1 + 1j], [1 - 1j, 1.0]])


def test_whitening_decorrelates_and_survives_a_dead_channel():
    samples = noise(COVARIANCE).data
    assert covariance(whitening_matrix(COVARIANCE) @ samples) / (64 * 128) == pytest.approx(np.eye(2), abs=0.04)
    assert whitening_matrix(np.diag([4.0, 0])) == pytest.approx(np.diag([0.5, 0]))


def test_noise_of_another_dwell_time_scales_the_image_to_its_snr():
    assert image_of(header(), noise(9 * np.eye(2), dwell_us=20), cartesian(blobs())).max() == pytest.approx(
        blobs().max() / 6, rel=0.02
    )


def measurement(own, depends_on=""):
    dependency = f"<dependencyType>Noise</dependencyType><measurementID>{depends_on}</measurementID>" * bool(depends_on)
    return header(
        extra=f"<measurementInformation><measurementID>{own}</measurementID><measurementDependency>{dependency}</measurementDependency></measurementInformation>"
    )


@pytest.mark.parametrize("named_as", ["../a_b_1", "1"])
def test_a_stored_noise_scan_is_applied_to_its_dependant(state_dir, named_as):
    dependant = [measurement("../a_b_2", named_as), cartesian(blobs())]
    assert "never received" in reconstruct(dependant).findings["prewhiten"].warnings[0]
    assert (
        reconstruct([measurement("../a_b_1"), noise(COVARIANCE)], "default_measurement_dependencies.xml").images == []
    )
    assert np.array_equal(image_of(*dependant), image_of(header(), noise(COVARIANCE), cartesian(blobs())))
    assert NoiseStore(state_dir).load("../a_b_1").covariance == pytest.approx(COVARIANCE, abs=0.1)
    assert {path.parent.name for path in state_dir.parent.rglob("*.json")} == {"noise"}
