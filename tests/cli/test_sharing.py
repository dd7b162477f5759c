"""Anonymous copies, and a paper's table and figure."""

import csv
import json

import numpy as np
import pydicom
import pytest
from scipy import ndimage
from support import blobs, cartesian, header, noise, stillheart

from stillheart import reconstruct
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.image_quality import measures_of
from stillheart.mrd.decode import decode
from stillheart.mrd.files import read_frames, read_images, write_scan
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Text
from stillheart.simulation.truth import Truth

SECRETS = [
    "Zedd",
    "77001234",
    "1961",
    "2026-03-04",
    "20260304",
    "1.2.840.99",
    "Infirmary",
    "45407",
    "10:11:12",
    "101112",
]
PERSONAL = """<!-- Zedd --><subjectInformation><patientName>Zedd^Ann</patientName><patientID>77001234</patientID>
<patientBirthdate>1961-05-06</patientBirthdate></subjectInformation><studyInformation note="Zedd"><studyDate>2026-03-04
</studyDate><studyTime>10:11:12</studyTime><studyInstanceUID>1.2.840.99</studyInstanceUID></studyInformation>
<measurementInformation><measurementID>45407_77001234_2</measurementID><protocolName>heart Zedd</protocolName>
<measurementDependency><dependencyType>Noise</dependencyType><measurementID>45407_77001234_1</measurementID>
</measurementDependency></measurementInformation><acquisitionSystemInformation><systemVendor>SIEMENS 45407
</systemVendor><institutionName>Infirmary</institutionName></acquisitionSystemInformation><userParameters><userParameterString>
<name>a</name><value>Zedd</value></userParameterString><userParameterLong><name>id</name><value>77001234</value>
</userParameterLong></userParameters><siteNote>Zedd</siteNote>"""


def told(content):
    return [secret for secret in SECRETS if secret.encode() in content]


@pytest.fixture
def scans(tmp_path):
    lines = cartesian(blobs())
    lines.heads["acquisition_time_stamp"], lines.heads["user_int"] = 14_668_800 + np.arange(32), 77001234
    write_scan(tmp_path / "noise.mrd", [header(extra=PERSONAL.replace("_2<", "_1<")), noise(1e-4 * np.eye(2))])
    write_scan(tmp_path / "scan.mrd", [header(extra=PERSONAL), Text("for Zedd"), lines])
    return tmp_path


def test_an_anonymous_scan_gives_equal_pixels_with_its_noise_and_tells_nothing(scans):
    for name in ("noise", "scan"):
        said = stillheart("anonymise", f"{name}.mrd", "-o", f"{name}-shared.h5", "--key", "k", cwd=scans).stderr
    assert "reconSpace" in said.partition("replaced")[0]
    images = [
        [reconstruct(scans / f"{name}{end}") for name in ("noise", "scan")][1].images[0]
        for end in ("-shared.h5", ".mrd")
    ]
    assert np.array_equal(*(image.pixels for image in images))
    assert told((scans / "scan-shared.h5").read_bytes()) == []
    text, lines, _ = decode(read_frames(scans / "scan-shared.h5"))
    assert (lines.heads["user_int"].any(), lines.heads["acquisition_time_stamp"][0] == 14_668_800) == (False, False)
    assert Header(text.xml).text("studyInformation/studyDate") < "2025-03"
    before, after = (
        stillheart("info", name, cwd=scans).stdout.partition("identifiers:")[2].strip()
        for name in ("scan.mrd", "scan-shared.h5")
    )
    assert (before.startswith("patientName, patientID"), after.startswith("none"), told(before.encode())) == (
        True,
        True,
        [],
    )


def test_our_images_lose_the_patient_too(scans):
    result = reconstruct(scans / "scan.mrd")
    for name in ("images.h5", "dicom"):
        result.save(scans / name)
        stillheart("anonymise", name, "-o", f"shared-{name}", cwd=scans)
    (before,), (after,) = (scans.glob(f"{name}/*") for name in ("dicom", "shared-dicom"))
    assert (bool(told(before.read_bytes())), told(after.read_bytes() + (scans / "shared-images.h5").read_bytes())) == (
        True,
        [],
    )
    assert pydicom.dcmread(before).PixelData == pydicom.dcmread(after).PixelData
    assert np.array_equal(read_images(scans / "shared-images.h5")[0].pixels, result.images[0].pixels)
    assert "empty folder" in stillheart("anonymise", "dicom", "-o", "dicom", cwd=scans, check=False).stderr


@pytest.mark.slow
def test_many_outputs_give_one_table_and_one_figure(radial, radial_file, tmp_path):
    Truth(radial).save(tmp_path / "scan.truth.npz")
    for chain, name in (("all_data", "=all.nii"), ("simba", "simba.h5")):
        reconstruct(radial_file, chain).save(tmp_path / name)
    stillheart(
        "evaluate", "=all.nii", "simba.h5", "scan.truth.npz", "--table", "t.csv", "--figure", "f.pdf", cwd=tmp_path
    )
    blurred, sharp = csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    assert (blurred["file"], float(sharp["error"]) < 0.7 * float(blurred["error"])) == ("'=all.nii", True)
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    stillheart("evaluate", "simba.h5", "--table", "t.json", cwd=tmp_path)
    assert json.loads((tmp_path / "t.json").read_text())[0]["image"] == "SIMBA #1"


def test_a_real_heart_that_is_blurred_has_a_softer_edge(real_data):
    with np.load(real_data / "hearts/heart-01.npz") as stored:
        volume, frame = (
            stored["signal"].astype("f4"),
            Frame.upright(stored["signal"].shape, np.zeros(3), stored["voxel_mm"]),
        )
    sharp, blurred = (measures_of(own, frame) for own in (volume, ndimage.gaussian_filter(volume, 1.2)))
    assert blurred["edge_sharpness_per_mm"] < 0.75 * sharp["edge_sharpness_per_mm"]
    assert 0.3 < blurred["contrast_ratio"] < sharp["contrast_ratio"] < 3
