"""`stillheart measure`, on simulated hearts with known volumes and on real ones with experts' outlines."""

import csv
import io
import json
import re
import shutil
import subprocess
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
from support import blobs, cartesian, header, plain_scan, stillheart

from stillheart import reconstruct
from stillheart.anatomy.chambers import find_chambers
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.function import body_surface_m2, function_of
from stillheart.anatomy.outlines import Outlines, outline, volumes_ml
from stillheart.chain import Volume
from stillheart.chain.heart.pictures import frame_of
from stillheart.chain.volume import ImageMaker
from stillheart.export.dicom import DicomConverter
from stillheart.export.nifti import as_nifti
from stillheart.export.reading import read_stored
from stillheart.export.stacks import Stack
from stillheart.mrd.header import Header
from stillheart.mrd.messages import ACQUISITION_HEAD, IMAGE_COUNTERS


def measured(image, folder, *arguments):
    text = stillheart("measure", image, "-o", folder / "out", *arguments).stdout
    return text, json.loads((folder / "out/measurements.json").read_text())


def saved(folder, pixels, geometry):
    nibabel.save(as_nifti(Stack("cine", np.array(pixels), geometry, 200)), folder / "cine.nii.gz")
    return folder / "cine.nii.gz"


def test_a_nifti_cine_gives_the_true_numbers_and_every_file(beating, tmp_path):
    truth, cine = beating
    text, numbers = measured(saved(tmp_path, cine, truth.geometry), tmp_path, "--height-m", 1.8, "--weight-kg", 80)
    for side, count in (("left", truth.anatomy.left_ventricle_ml), ("right", truth.anatomy.right_ventricle_ml)):
        assert numbers[f"{side}_end_diastolic_ml"] == pytest.approx(count(0.0), rel=0.1)
        assert numbers[f"{side}_ejection_fraction_percent"] == pytest.approx(100 - 100 * count(1.0) / count(0.0), abs=6)
    stated = re.search(r"ejection fraction (\d+)%", text[: text.index("right")])
    assert int(stated[1]) == pytest.approx(numbers["left_ejection_fraction_percent"], abs=0.51)
    assert numbers["left_mass_g_per_m2"] == pytest.approx(numbers["left_mass_g"] / 2, abs=0.1)
    rows = dict(csv.reader((tmp_path / "out/measurements.csv").read_text().splitlines()))
    assert float(rows["left_mass_g"]) == numbers["left_mass_g"]
    labels = nibabel.load(tmp_path / "out/labels.nii.gz")
    assert labels.affine == pytest.approx(nibabel.load(tmp_path / "cine.nii.gz").affine)
    middle_ras = nibabel.affines.apply_affine(labels.affine, np.argwhere(labels.get_fdata()[..., 0] == 3).mean(0))
    assert middle_ras * [-1, -1, 1] == pytest.approx(truth.anatomy.cavity_points_mm(0).mean(0), abs=2.5)
    assert {"contours.png", "views.png"} < {path.name for path in (tmp_path / "out").iterdir()}


def test_dicom_gives_a_segmentation_on_its_slices_and_a_structured_report(beating, tmp_path):
    (truth, cine), maker = beating, ImageMaker(lambda _: 1)
    head, counters = np.zeros(1, ACQUISITION_HEAD)[0], dict.fromkeys(IMAGE_COUNTERS, 0)
    volumes = [Volume(cine[n], truth.geometry, ("Cine",), head, counters | {"phase": n}, (), 200.0 * n) for n in (0, 2)]
    (tmp_path / "in").mkdir()
    for n, file in enumerate(DicomConverter(Header(header().xml)).convert(map(maker.image, volumes))):
        (tmp_path / f"in/{n}.dcm").write_bytes(file.content)
    _, numbers = measured(tmp_path / "in", tmp_path)
    segmentation, report = (pydicom.dcmread(tmp_path / f"out/ventricles_{kind}1.dcm") for kind in ("seg", "sr"))
    frames = zip(segmentation.pixel_array, segmentation.PerFrameFunctionalGroupsSequence, strict=True)
    voxels = sum(
        plane.sum() for plane, own in frames if own.SegmentIdentificationSequence[0].ReferencedSegmentNumber == 3
    )
    assert voxels * truth.geometry.voxel_mm.prod() / 1000 == pytest.approx(numbers["left_end_diastolic_ml"], rel=0.05)
    values = [float(item.value) for item in report.iterall() if item.keyword == "NumericValue"]
    assert numbers["left_ejection_fraction_percent"] in values
    source = pydicom.dcmread(io.BytesIO((tmp_path / "in/0.dcm").read_bytes()))
    assert report.StudyInstanceUID == segmentation.StudyInstanceUID == source.StudyInstanceUID
    if shutil.which("dciodvfy"):
        checked = subprocess.run(["dciodvfy", report.filename], capture_output=True, text=True, check=False)
        assert "Error" not in checked.stderr


@pytest.mark.parametrize("shape", [(2, 72, 72, 72), (2, 8, 72, 72)])
def test_an_image_with_no_heart_gets_no_number(shape, tmp_path):
    image = nibabel.Nifti1Image(np.random.default_rng(0).rayleigh(size=shape).T.astype("f4"), np.diag([3, 3, 3, 1]))
    nibabel.save(image, tmp_path / "noise.nii")
    text, numbers = measured(tmp_path / "noise.nii", tmp_path)
    assert "no heart" in text
    assert list(numbers) == ["warnings", "provenance"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("--seed-mm", 900, 0, 0), "outside"), (("--height-m", 180), "metres"), (("--model", "none.onnx"), "none.onnx")],
)
def test_a_slip_is_named(beating, tmp_path, arguments, cause):
    image = saved(tmp_path, beating[1][:1], beating[0].geometry)
    done = stillheart("measure", image, "-o", tmp_path, *arguments, check=False)
    assert done.returncode
    assert cause in done.stderr


def test_a_child_with_the_heart_on_the_right_has_the_same_ejection_fraction(beating):
    truth, cine = beating
    frame = frame_of(truth.geometry)
    other = Frame(frame.shape, frame.centre_mm, 0.55 * frame.steps_mm * [-1, 1, 1])
    both = (outline(cine[::2], own) for own in (frame, other))
    adult, child = (function_of(own, volumes_ml(own.labels, own.frame)).left for own in both)
    assert child.ejection_fraction_percent == pytest.approx(adult.ejection_fraction_percent, abs=4)
    assert child.end_diastolic_ml == pytest.approx(0.55**3 * adult.end_diastolic_ml, rel=0.08)


@pytest.mark.parametrize(
    ("empty_ml", "passes_ml", "fault", "withheld"),
    [
        ([70, 100, 60], [58, 60, 62], "", set()),
        ([70, 100, 60], [58, 60, 62], "the stack ends before the apex", {"left", "right", "mass"}),
        ([70, 47, 60], [58, 60, 62], "", {"mass"}),
        ([140, 100, 60], [58, 60, 62], "", {"right"}),
        ([70, 100, 60], [50, 60, 80], "", {"left", "right", "mass"}),
    ],
    ids=["sound", "cut off", "the muscle loses half", "unequal strokes", "passes differ"],
)
def test_a_doubt_costs_only_its_own_numbers(empty_ml, passes_ml, fault, withheld):
    passes = np.array([[[150.0, 100, 150], [*empty_ml[:2], ml]] for ml in passes_ml])
    outlines = Outlines(None, Frame.upright((1, 1, 1), np.zeros(3), 1), passes, fault=fault)
    found = function_of(outlines, np.array([[150.0, 100, 150], empty_ml]))
    assert set(found.doubts()) == withheld
    assert ("left_mass_g" in found.numbers(), "right_end_diastolic_ml" in found.numbers()) == (
        "mass" not in withheld,
        "right" not in withheld,
    )
    assert all(low < found.numbers()[name] < high for name, (low, high) in found.intervals().items())
    assert found.intervals().keys() == found.numbers().keys()


def test_body_surface_needs_a_persons_height_and_weight():
    assert [body_surface_m2(*pair) for pair in ((1.8, 80), (180, 80), (1.8, 0))] == pytest.approx([2, 0, 0])


@pytest.mark.parametrize("patient", ["001", "031", "061", "096"])
def test_real_stacks_agree_with_the_experts(real_data, patient):
    with np.load(real_data / f"ventricles/patient-{patient}.npz") as stored:
        cine, theirs = stored["signal"].astype("f4"), stored["labels"]
    frame = Frame(cine.shape[1:], np.zeros(3), np.diag([1.5, 1.5, 10])[::-1])
    outlines = outline(cine, frame, is_oriented=False)
    ours = np.array([outlines.on(frame, phase) for phase in range(2)])
    for part, least in ((3, 0.9), (2, 0.8), (1, 0.8)):
        assert 2 * ((ours == part) & (theirs == part)).sum() > least * ((ours == part).sum() + (theirs == part).sum())


def test_the_left_atrium_of_real_volumes_is_where_people_outlined_it(real_data):
    for path in sorted((real_data / "hearts").glob("*.npz"))[:3]:
        with np.load(path) as stored:
            volume, frame = stored["signal"], Frame.upright(stored["signal"].shape, np.zeros(3), stored["voxel_mm"])
            chambers = find_chambers(volume.astype("f4"), frame)
            assert chambers.frame.middle_of(chambers.mask(4)) == pytest.approx(stored["left_atrium_mm"], abs=8)


def test_voxels_over_four_millimetres_give_no_number_in_any_file(beating, tmp_path):
    truth, cine = beating
    coarse = [phase.reshape(36, 2, 36, 2, 36, 2).mean((1, 3, 5)) for phase in cine]
    text, numbers = measured(saved(tmp_path, coarse, replace(truth.geometry, matrix=(36,) * 3)), tmp_path)
    assert "withheld: voxels of 5.6 mm" in text
    assert not [name for name in numbers if name.endswith(("_ml", "_percent", "_g"))]
    assert "_ml" not in (tmp_path / "out/measurements.csv").read_text()


@pytest.mark.parametrize(
    "affine", [None, pytest.param(np.eye(4), marks=pytest.mark.slow)], ids=["no orientation", "a unit matrix"]
)
def test_a_voxel_size_that_is_only_assumed_gives_no_millilitres(real_data, affine, tmp_path):
    with np.load(real_data / "ventricles/patient-001.npz") as stored:
        nibabel.save(nibabel.Nifti1Image(stored["signal"].astype("f4").T, affine), tmp_path / "bare.nii")
        true_ml = (stored["labels"] == 3).sum((1, 2, 3)).max() * 1.5 * 1.5 * 10 / 1000
    text, numbers = measured(tmp_path / "bare.nii", tmp_path)
    assert ("--voxel-mm" in text, [name for name in numbers if name.endswith("_ml")]) == (True, [])
    numbers = measured(tmp_path / "bare.nii", tmp_path, "--voxel-mm", 1.5, 1.5, 10)[1]
    assert numbers["left_end_diastolic_ml"] == pytest.approx(true_ml, rel=0.15)


@pytest.mark.parametrize("name", ["a.h5", "a.nii.gz", "dicom"])
def test_a_scan_with_no_field_of_view_says_so_in_every_format(name, tmp_path):
    result = reconstruct([header(voxel_mm=(0, 0, 0)), cartesian(blobs())])
    result.save(tmp_path / name)
    reconstruct(plain_scan()).save(tmp_path / f"known-{name}")
    assert [read_stored(tmp_path / own).is_size_assumed for own in (name, f"known-{name}")] == [True, False]


@pytest.mark.slow
def test_labels_saved_unedited_give_the_same_numbers(beating, tmp_path):
    image = saved(tmp_path, beating[1], beating[0].geometry)
    _, ours = measured(image, tmp_path)
    (tmp_path / "again").mkdir()
    ends = [f"--labels={tmp_path}/out/to_edit_end_{name}_labels.nii.gz" for name in ("systole", "diastole")]
    _, again = measured(image, tmp_path / "again", *ends)
    assert {name: again[name] for name in ours["intervals"]} == {name: ours[name] for name in ours["intervals"]}
    assert again["wall_thickness_mm"] == pytest.approx(ours["wall_thickness_mm"], abs=1.5)
