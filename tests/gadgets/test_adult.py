import nibabel
import numpy as np
import pytest

from stillheart import StillheartError, reconstruct
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.bodies.tissues import Tissue
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

DEEP = Subject(anatomy="adult", seed=0, excursion_mm=(2, -4, -15))


def scanned(protocol):
    simulation = Simulation(DEEP, protocol)
    return list(simulation.messages()), Judge(Truth(simulation))


@pytest.fixture(scope="module")
def adult_radial():
    return scanned(Protocol.preset(size="tiny", shots=987, coils=8))


@pytest.mark.slow
def test_the_field_lowers_the_error_of_a_radial_scan_of_a_body_that_bends():
    messages, judge = scanned(Protocol.preset(size="tiny", matrix=(32, 32, 32), shots=610, coils=6))
    front = "include: _free_running, self_gating, resting_state, fnav: {layers: 1}, deformation: {states: 3}"
    chain = f"[{front}, suppress_outside, total_variation, image_output]"
    bent, rigid = (reconstruct(messages, chain, {"deformation.enabled": enabled}) for enabled in (True, False))
    assert judge.scores(bent.named("NonRigid").pixels[0]).error < 0.9 * judge.scores(rigid.images[0].pixels[0]).error


@pytest.mark.slow
def test_whole_heart_gains_by_the_field_and_reports_it(adult_radial):
    messages, judge = adult_radial
    bent, rigid = (reconstruct(messages, "whole_heart", {"deformation.enabled": enabled}) for enabled in (True, False))
    final = judge.scores(bent.named("NonRigid").pixels[0])
    assert final.error < 0.65 * judge.scores(rigid.named("Final").pixels[0]).error
    assert final.shift_mm < 1.5
    assert [plot.picture.ndim for plot in bent.findings["deformation"].plots] == [2, 2]
    assert "NonRigid" not in rigid.named("Final").description


@pytest.mark.slow
def test_eddy_currents_do_not_sort_simbas_shots_by_direction(adult_radial):
    messages, judge = adult_radial
    simba, everything = (judge.scores(reconstruct(messages, c).images[0].pixels[0]) for c in ("simba", "all_data"))
    assert simba.error < everything.error


@pytest.mark.slow
def test_symphonic_takes_one_field_for_all_phases(adult_radial):
    said = []
    result = reconstruct(adult_radial[0], "symphonic", {"deformation.enabled": True}, say=said.append)
    assert ["NonRigid" in image.description for image in result.images] == [True] * 3
    assert sum("the heart bends" in text for text in said) == 1


def test_inav_nonrigid_beats_inav_prost():
    messages, judge = scanned(Protocol.preset("inav", "tiny", acceleration=2))
    options = {"prost.iterations": 1, "prost.start_iterations": 12}
    results = [reconstruct(messages, chain, options) for chain in ("inav_nonrigid", "inav_prost")]
    bent, rigid = (judge.scores(result.named("PROST").pixels[0]) for result in results)
    assert bent.error < 0.85 * rigid.error
    assert not results[0].findings["trajectory"].warnings


def test_the_adults_breath_bends_the_heart_about_its_stated_excursion():
    adult = Adult(DEEP)
    moved_mm = adult.breath_mm(adult.heart_mm + np.random.default_rng(0).uniform(-35, 35, (2000, 3)), 1.0)
    assert moved_mm.mean(0) == pytest.approx(DEEP.excursion_mm, abs=1)
    assert 1.5 < np.linalg.norm(moved_mm.std(0)) < 6


def test_a_labelled_volume_is_scanned_where_its_affine_puts_it(tmp_path):
    place = np.moveaxis(np.indices((60, 50, 50)), 0, -1) - [30, 25, 25]
    labels, radius = np.zeros(place.shape[:3], np.uint8), np.linalg.norm(place, axis=-1)
    labels[radius < 22], labels[radius < 8], labels[radius < 5] = (
        Tissue.MUSCLE,
        Tissue.MYOCARDIUM,
        Tissue.LEFT_VENTRICLE,
    )
    labels[np.linalg.norm(place - [12, 0, 7], axis=-1) < 3] = Tissue.BLOOD
    nibabel.Nifti1Image(labels, np.diag([5.0, 5, 5, 1])).to_filename(path := tmp_path / "labels.nii.gz")
    truth = Truth(Simulation(Subject(labels=str(path)), Protocol.preset(size="tiny")))
    image = truth.image(0.0)
    right, left = (
        image[tuple(np.rint(truth.geometry.to_voxels(np.array([x, 0, 35]))).astype(int)[::-1])] for x in (-60, 60)
    )
    assert right > 1.5 * left
    nibabel.Nifti1Image(labels + 90, np.eye(4)).to_filename(path)
    with pytest.raises(StillheartError, match="these values only"):
        Adult(Subject(labels=str(path)))


@pytest.mark.slow
def test_a_ripple_on_the_plateau_does_not_make_systole_the_longer_rest():
    subject = Subject(anatomy="adult", seed=102, movement_mm=(5, -3, 6))
    protocol = Protocol.preset(matrix=(40, 40, 40), fov_mm=(200, 200, 200))
    chain = "[include: _free_running, still_period, self_gating, resting_state, gridding, coil_combine, image_output]"
    assert (
        reconstruct(Simulation(subject, protocol).messages(), chain).findings["resting_state"].numbers["phase"] == "MD"
    )
