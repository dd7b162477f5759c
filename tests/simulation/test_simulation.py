import nibabel
import numpy as np
import pytest
from scipy import ndimage, special
from support import difference

from stillheart import StillheartError, reconstruct
from stillheart.encoding.coils import covariance
from stillheart.engine.survey import survey
from stillheart.mrd.messages import Readouts
from stillheart.simulation.beat_file import read_beat_times
from stillheart.simulation.bodies.anatomy import BLOOD
from stillheart.simulation.bodies.shapes import Shapes, Solid, fourier_transform
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.sequences import spiral_like_arms
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


@pytest.mark.parametrize("solid", [Solid.ELLIPSOID, Solid.CYLINDER])
def test_transforms_match_scipys_bessel_functions(solid):
    k, wave, centre, radii = (
        np.random.default_rng(0).normal(0, 0.03, (1, 500, 3)),
        np.array([0.002, 0, -0.001]),
        [9, -4, 2],
        [20, 12, 15],
    )
    shapes = Shapes(np.array([solid]), np.array([0.5]), np.array([[centre]]), np.diag(radii)[None, None])
    u = 2 * np.pi * (k[0] - wave) * radii
    whole, across = np.linalg.norm(u, axis=1), np.linalg.norm(u[:, :2], axis=1)
    profile = {
        Solid.ELLIPSOID: 4 * np.pi * special.spherical_jn(1, whole) / whole,
        Solid.CYLINDER: 4 * np.pi * special.j1(across) / across * np.sinc(u[:, 2] / np.pi),
    }[solid]
    expected = 0.5 * np.prod(radii) * profile * np.exp(-2j * np.pi * (k[0] - wave) @ centre)
    assert difference(fourier_transform(shapes, k, wave[None]), expected) < 1e-3


def test_a_still_subject_reconstructs_to_the_truth_with_coronaries_on_their_centre_lines():
    subject = Subject(excursion_mm=(0, 0, 0), rr_sd_ms=0)
    simulation = Simulation(subject, Protocol.preset("nav_gated", "small", noise=0, gating_window=9, coils=2))
    truth, image = Truth(simulation), reconstruct(simulation.messages()).images[0].pixels[0]
    assert difference(image / simulation.geometry.voxel_mm.prod(), truth.image(subject.plateau)) < 0.01
    blood = ndimage.map_coordinates(
        image, simulation.geometry.to_voxels(truth.anatomy.left_ventricle_mm(0.22)[0])[::-1, None]
    )
    for line in truth.anatomy.coronaries_mm(subject.plateau).values():
        assert (
            ndimage.map_coordinates(image, simulation.geometry.to_voxels(line[1:-1]).T[::-1]).min()
            > 0.5 * BLOOD * blood
        )


def test_the_cavity_has_the_stated_volume_and_ejection_fraction(radial):
    volumes = [
        4 / 3 * np.pi * abs(np.linalg.det(radial.anatomy.left_ventricle_mm(state)[1])) / 1000 for state in (0, 1)
    ]
    assert volumes == pytest.approx(radial.anatomy.left_ventricle_ml(np.array([0, 1])))
    assert volumes[1] / volumes[0] == pytest.approx(0.4)


def test_noise_has_the_coils_covariance(radial, radial_messages):
    samples = radial_messages[1].data
    expected = radial.coils.noise_covariance * radial.protocol.noise**2 / 2  # at twice the dwell time
    assert difference(covariance(samples) / (samples.size / 6), expected) < 0.04
    assert np.abs(radial.coils.noise_covariance[0, 1]) > 0.02


def test_the_same_seed_gives_the_same_scan():
    def last_data(seed):
        messages = Simulation(Subject(seed=seed), Protocol.preset(size="tiny", shots=30)).messages()
        return [message for message in messages if isinstance(message, Readouts)][-1].data

    assert np.array_equal(last_data(1), last_data(1))
    assert not np.allclose(last_data(1), last_data(2))


def test_spiral_like_ordering():
    arms = spiral_like_arms((60, 100), 5, 22)
    mask = np.zeros((60, 100), int)
    np.add.at(mask, tuple(arms.reshape(-1, 2).T), 1)
    assert mask.max() == mask[24:37, 40:61].min() == 1
    assert mask.sum() == pytest.approx(np.pi * 30 * 50 / 5, rel=0.03)
    assert (np.diff(np.hypot(*((arms - [30, 50]) / [30, 50]).T), axis=0) >= 0).all()


@pytest.mark.parametrize("sequence", ["free_running", "inav", "nav_gated", "spiral_stack"])
def test_info_names_the_chain_made_for_each_sequence(sequence):
    protocol = Protocol.preset(sequence, "tiny", coils=1, shots=200 if sequence == "free_running" else 50)
    assert survey(Simulation(Subject(), protocol).messages()).chains[0] == protocol.chain


@pytest.mark.parametrize(
    "text", ["time_s,beat\n0.5,N\n1.25,N\n2.0,V\n", "\ufeffBeats\r\nt;kind\r\n0,5;N\r\n\r\n1,25;N\r\n2;V\r\n"]
)
def test_beat_times_from_csv(tmp_path, text):
    (tmp_path / "beats.csv").write_text(text)
    assert np.diff(Subject(beat_times_s=read_beat_times(tmp_path / "beats.csv")).r_waves_s[:5]) == pytest.approx(
        [0.75] * 4
    )


def test_beat_times_in_milliseconds_are_refused(tmp_path):
    (tmp_path / "beats.csv").write_text("500\n1250\n2000\n")
    with pytest.raises(StillheartError, match="in seconds"):
        read_beat_times(tmp_path / "beats.csv")


def test_scores_recover_what_was_done_to_the_truth(radial, radial_judge):
    truth = Truth(radial)
    image = 7 * truth.image(0.6, inspiration=0.4)
    exact, blurred = radial_judge.scores(truth.image(0.6)), radial_judge.scores(ndimage.gaussian_filter(image, 0.8))
    assert (exact.error, exact.ssim, exact.contraction) == pytest.approx((0, 1, 0.6), abs=0.02)
    assert exact.contrast_ratio == pytest.approx(1 / 0.36 - 1, rel=0.15)
    assert radial_judge.scores(image).shift_mm == pytest.approx(
        0.4 * np.linalg.norm(radial.subject.excursion_mm), abs=0.4
    )
    assert blurred.edge_sharpness_per_mm < 0.8 * exact.edge_sharpness_per_mm
    assert blurred.coronary_sharpness_percent < 0.8 * exact.coronary_sharpness_percent
    noisy = truth.image(0.6) * (1 + np.random.default_rng(0).normal(0, 0.1, image.shape))
    assert radial_judge.scores(noisy).snr == pytest.approx(10, rel=0.25)


@pytest.mark.slow
def test_a_valved_heart_is_no_warp_and_differs_as_it_fills_and_as_it_ejects():
    protocol = Protocol.preset(matrix=(56,) * 3, fov_mm=(150,) * 3, shots=50)
    valved, warped = (
        Truth(Simulation(Subject(anatomy="adult", heart=heart), protocol)) for heart in ("valved", "shaped")
    )
    filling, ejecting = valved.image(0.6), valved.image(-0.6)
    assert np.array_equal(plain := warped.image(0.6), warped.image(-0.6))
    assert (ejecting - plain).min() < -0.2 * np.percentile(plain, 99)  # a shut valve
    assert np.abs(filling - ejecting).max() > 0.2 * np.percentile(plain, 99)
    assert valved.image(1).sum() - warped.image(1).sum() < valved.image(0).sum() - warped.image(0).sum() < 0


def test_a_users_cine_takes_the_place_of_the_heart(tmp_path):
    radius = np.linalg.norm(np.indices((40, 40, 40)) - 20, axis=0) * 4
    frames = np.array([0.3 + 0.7 * (radius < size_mm) for size_mm in (40, 32, 24, 30, 36, 37)], np.float32)
    nibabel.save(nibabel.Nifti1Image(frames.T, np.diag([4, 4, 4, 1])), tmp_path / "cine.nii")
    protocol = Protocol.preset(matrix=(40,) * 3, fov_mm=(200,) * 3, shots=50)
    truth = Truth(Simulation(Subject(cine=str(tmp_path / "cine.nii")), protocol))
    full, empty = truth.image(0), truth.image(1)
    places_mm = truth.geometry.to_patient(np.moveaxis(np.indices(full.shape)[::-1], 0, -1))
    is_heart = np.linalg.norm(places_mm - truth.anatomy.heart_mm, axis=-1) < 55
    assert np.count_nonzero(is_heart & (empty < 0.65 * full)) * 125 == pytest.approx(
        4 / 3 * np.pi * (40**3 - 24**3), rel=0.2
    )
    nibabel.save(nibabel.Nifti1Image(frames[0].T, np.diag([4, 4, 4, 1])), tmp_path / "still.nii")
    with pytest.raises(StillheartError, match="4 or more phases"):
        Simulation(Subject(cine=str(tmp_path / "still.nii")), protocol)
