"""Cines and labels as archives and editors save them."""

import csv
import json
import shutil
import subprocess

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
from pydicom import Dataset, FileMetaDataset, uid
from support import plain_scan, stillheart

from stillheart import StillheartError
from stillheart.export.label_reading import read_labels
from stillheart.export.nifti import as_nifti
from stillheart.export.reading import read_stored
from stillheart.export.stacks import Stack
from stillheart.mrd.files import write_scan
from stillheart.provenance import content_digest

_Z, _Y, _X = np.ogrid[:9, :64, :64]
_RADII = [
    np.hypot(_Y - 32, _X - 40) / (size * np.sqrt(1 - ((_Z - 6) / 6.3) ** 2)) + 9 * (_Z > 7) for size in (15, 11, 13)
]
LABELS = np.array([np.select([own < 1, own < 1.4, (own < 2.3) & (_X < 32)], [3, 2, 1]) for own in _RADII], "u1")
CINE = np.array([100, 900, 300, 1000])[LABELS] + _X


def tagged(**tags):
    (own := Dataset()).update(tags)
    return own


def files(cine=CINE, series=5, **tags):
    return [
        tagged(**{
            "SOPClassUID": uid.MRImageStorage, "SOPInstanceUID": uid.generate_uid(), "StudyInstanceUID": "1.2",
            "SeriesInstanceUID": f"1.2.{series}", "SeriesNumber": series, "SeriesDescription": "sax", "Modality": "MR",
            "ImageType": ["ORIGINAL", "PRIMARY", "M"], "TriggerTime": 100 * phase, "PixelSpacing": [1.5, 1.5],
            "ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "ImagePositionPatient": [-10 * z, 0, 0], "BitsStored": 12,
            "Rows": cine.shape[2], "Columns": cine.shape[3], "SamplesPerPixel": 1, "BitsAllocated": 16,
            "SliceThickness": 8,
            "HighBit": 11, "PixelRepresentation": 0, "PhotometricInterpretation": "MONOCHROME2",
            "PixelData": cine[phase, z].astype("<u2").tobytes(),
        } | tags)
        for z, phase in np.ndindex(cine.shape[1::-1])
    ]  # fmt: skip


def enhanced(planes):
    groups = {
        "PlanePosition": ["ImagePositionPatient"],
        "PlaneOrientation": ["ImageOrientationPatient"],
        "PixelMeasures": ["PixelSpacing"],
    }
    frames = [
        tagged(
            CardiacSynchronizationSequence=[tagged(NominalCardiacTriggerDelayTime=float(own.pop("TriggerTime").value))],
            **{
                f"{name}Sequence": [tagged(**{key: own.pop(key).value for key in keys})]
                for name, keys in groups.items()
            },
        )
        for own in planes
    ]
    content = b"".join(own.PixelData for own in planes)
    planes[0].update({"SOPClassUID": uid.EnhancedMRImageStorage, "NumberOfFrames": len(planes), "PixelData": content})
    planes[0].PerFrameFunctionalGroupsSequence = frames
    return planes[:1]


def saved(planes, folder, bare=False):
    folder.mkdir()
    for n, own in enumerate(planes[::-1]):
        own.file_meta = FileMetaDataset()
        own.save_as(folder / str(n), enforce_file_format=not bare, implicit_vr=True)
    return folder


FORMS = {
    "a series a slice": lambda: [
        own for z in range(9) for own in files(series=z + 1, SeriesDescription=f"sax_b{z}")[3 * z : 3 * z + 3]
    ],
    "enhanced": lambda: enhanced(files()[::-1]),
    "white is low": lambda: files(4095 - CINE, PhotometricInterpretation="MONOCHROME1"),
    "an intercept": lambda: files(CINE + 2048, RescaleIntercept=-2048, RescaleSlope=1),
    "with phases": lambda: files() + files(CINE[::-1], ImageType=["ORIGINAL", "PRIMARY", "P"]),
    "a slice again": lambda: files(0 * CINE)[:3] + files()[3:] + files(series=6)[:3],
    "a wider slice": lambda: (
        files()[3:] + files(np.pad(CINE, [(0, 0), (0, 0), (4, 4), (0, 0)]), ImagePositionPatient=[0, 0, 6])[:3]
    ),
    "a whole study": lambda: (
        files() + files(CINE[:1], 7) + files(np.tile(CINE[:, :1], (20, 1, 1, 1)), 8, SeriesDescription="4ch")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_complete_cine_is_the_clean_one(form, tmp_path):
    stored = read_stored(saved(FORMS[form](), tmp_path / "in", bare=form == "an intercept"))
    assert np.array_equal(stored.pixels, CINE)
    assert (stored.geometry.voxel_mm.tolist(), stored.frame_ms) == ([1.5, 1.5, 10], 100)
    assert stored.geometry.to_patient(np.array([0, 0, 2])) == pytest.approx([-20, 0, 0])


@pytest.mark.parametrize(("lost", "cause"), [(slice(9, 12), "a slice is missing"), (4, "phases are missing")])
def test_an_incomplete_one_is_refused(lost, cause, tmp_path):
    del (planes := files())[lost]
    with pytest.raises(StillheartError, match=cause):
        read_stored(saved(planes, tmp_path / "in"))


def test_nifti_may_have_its_slices_or_its_phases_first(tmp_path):
    for values, zooms in ((CINE, (1, 10, 1.5, 1.5)), (CINE.transpose(1, 3, 2, 0), (10, 1.5, 1.5, 1))):
        (image := nibabel.Nifti1Image(values.astype("f4"), None)).header.set_zooms(zooms)
        nibabel.save(image, tmp_path / "a.nii")
        assert np.array_equal(read_stored(tmp_path / "a.nii").pixels, CINE)


def test_labels_that_slicer_has_cropped_and_turned_fall_on_their_voxels_and_anothers_are_refused(tmp_path):
    stored, path = read_stored(saved(files(), tmp_path / "in")), tmp_path / "a.seg.nrrd"
    header = {"space": "right-anterior-superior", "space directions": [[10, 0, 0], [0, 0, -1.5], [0, -1.5, 0]]}
    nrrd.write(str(path), LABELS[1, :, 2:, 4:], header | {"space origin": [0, -6, -3]})
    assert np.array_equal(read_labels((path,), stored), LABELS[1:2])
    nrrd.write(str(path), LABELS[1], header | {"space origin": [0, 60, 0]})
    with pytest.raises(StillheartError, match="another's"):
        read_labels((path,), stored)


def test_a_readers_labels_give_their_own_numbers_and_dicom_that_points_at_the_real_frames(tmp_path):
    with pydicom.config.disable_value_validation():
        planes = enhanced(
            files(StudyDate="00000000", SpecificCharacterSet=["", "ISO 2022 IR 87"], PatientName="A^B=山^川")
        )
        folder = saved(planes, tmp_path / "in")
    nibabel.save(as_nifti(Stack("", LABELS[[1, 0]], read_stored(folder).geometry, 0)), tmp_path / "edited.nii.gz")
    stillheart("measure", "in", "--labels", "edited.nii.gz", "--sex", "f", "-o", "out", cwd=tmp_path)
    numbers, page = (
        json.loads((tmp_path / "out/measurements.json").read_text()),
        (tmp_path / "out/index.html").read_text(),
    )
    for name, phase, part in (("left_end_diastolic", 0, 3), ("left_end_systolic", 1, 3), ("right_end_systolic", 1, 1)):
        assert numbers[f"{name}_ml"] == pytest.approx(0.0225 * np.sum(LABELS[phase] == part), abs=0.06)
    assert (numbers["outlines"], numbers["intervals"]) == ("edited", {})
    assert "contours are edited" in page
    assert "88\N{EN DASH}161" in page
    segmentation, report = (pydicom.dcmread(tmp_path / f"out/ventricles_{name}.dcm") for name in ("seg2", "sr1"))
    assert (segmentation.ContentLabel, segmentation.PatientName) == ("END_SYSTOLE", "A^B=山^川")
    named = {own.keyword: set() for own in segmentation.iterall()}
    for own in segmentation.iterall():
        named[own.keyword].add(str(own.value) if own.VR != "SQ" else "")
    assert named["ReferencedSOPInstanceUID"] == {planes[0].SOPInstanceUID}
    assert {int(number) % 3 for number in named["ReferencedFrameNumber"]} == {2}
    assert {"Finding Site", "Referenced Segment", "End systole"} < {
        own.value for own in report.iterall() if own.keyword == "CodeMeaning"
    }
    for own in (segmentation, report) if shutil.which("dciodvfy") else ():
        assert "Error" not in subprocess.run(["dciodvfy", own.filename], capture_output=True, text=True).stderr


def test_a_cohort_goes_on_past_a_failure_resumes_and_keeps_names_as_text(tmp_path):
    write_scan(tmp_path / "=1+1.h5", plain_scan())
    (tmp_path / "broken.h5").write_text("no scan")
    command = ["recon", "broken.h5", "=1+1.h5", "-o", "study"]
    assert "1 of 2 inputs failed" in stillheart(*command, cwd=tmp_path, check=False).stderr
    rows = list(csv.DictReader((tmp_path / "study/table.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["folder"], row["verdict"], "neither" in row["error"]) for row in rows] == [
        ("broken", "failed", True),
        ("'=1+1", "good", False),
    ]
    assert (rows[1]["input_sha256"], rows[1]["build"]) == (
        content_digest(tmp_path / "=1+1.h5"),
        stillheart("--version").stdout.strip(),
    )
    write_scan(tmp_path / "broken.h5", plain_scan(), overwrite=True)
    assert stillheart(*command, cwd=tmp_path).stderr.count("image(s) in") == 1
    assert stillheart(*command, "--set", "coil_combine.method=phased", cwd=tmp_path).stderr.count("image(s) in") == 2
