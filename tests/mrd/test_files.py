import shutil
import subprocess

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation
from support import blobs, cartesian, difference, frames, header, plain_scan

from stillheart import StillheartError, reconstruct
from stillheart.export.outputs import open_output
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode
from stillheart.mrd.files import read_frames, read_images, write_scan
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.identity import identified

PATIENT = (
    "<subjectInformation><patientName>Müller^Zoë\\&lt;b&gt;</patientName><patientID>P7</patientID>"
    "<patientBirthdate>1990-02-03</patientBirthdate><patientGender>F</patientGender></subjectInformation>"
    "<studyInformation><studyDate>2026-01-02</studyDate><studyTime>10:11:12</studyTime><studyID>S1</studyID>"
    "<studyInstanceUID>1.2.3.4</studyInstanceUID><bodyPartExamined>HEART</bodyPartExamined></studyInformation>"
    "<measurementInformation><patientPosition>HFS</patientPosition></measurementInformation>"
)
DIRECTIONS = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
POSITION, VOXEL, MARKER_MM = np.array([30.0, -40, 55]), np.array([2.0, 3, 4]), np.array([6, -5, 3]) * [2.0, 3, 4]


def saved(path, scan, images):
    with open_output(path, identified(encode(scan))[0]) as save:
        for output in (scan[0], *images):
            save(output)
    return path


@pytest.fixture
def oblique():
    """A point at a known place in the patient, encoded by the signal equation."""
    z, y, x = np.meshgrid(np.arange(9) - 4, np.arange(16) - 8, np.arange(40) - 20, indexing="ij")
    k_per_mm = np.stack([x / 80, y / 48, z / 36], -1)
    lines = cartesian(np.zeros((9, 16, 20)), 1)
    lines.data[:, 0] = np.exp(-2j * np.pi * k_per_mm @ MARKER_MM).reshape(-1, 40)
    Geometry((1, 1, 1), (1, 1, 1), POSITION, DIRECTIONS).write_into(lines.heads)
    return [header((40, 16, 9), (20, 16, 9), VOXEL, extra=PATIENT), lines]


@pytest.mark.parametrize("slices", [False, True])
def test_a_marker_is_at_the_same_patient_coordinates_in_every_format(oblique, tmp_path, slices):
    expected = POSITION + MARKER_MM @ DIRECTIONS
    images = reconstruct(oblique, parameters={"image_output.slices": slices}).images
    image = max(read_images(saved(tmp_path / "a.h5", oblique, images)), key=lambda image: image.pixels.max())
    offset = (
        np.array(np.unravel_index(image.pixels.argmax(), image.pixels.shape)[:0:-1]) - image.head["matrix_size"] // 2
    )
    axes = np.array([image.head[name] for name in ("read_dir", "phase_dir", "slice_dir")])
    voxel = image.head["field_of_view"] / image.head["matrix_size"]
    assert image.head["position"] + offset * voxel @ axes == pytest.approx(expected, abs=1e-3)

    volume = nibabel.load(saved(tmp_path / "a.nii.gz", oblique, images))
    ras = volume.affine @ [*np.unravel_index(volume.get_fdata().argmax(), volume.shape), 1]
    assert ras[:3] * [-1, -1, 1] == pytest.approx(expected, abs=0.03)

    files = [pydicom.dcmread(path) for path in saved(tmp_path / "dicom", oblique, images).iterdir()]
    plane = max(files, key=lambda file: file.pixel_array.max())
    row, column = np.unravel_index(plane.pixel_array.argmax(), plane.pixel_array.shape)
    along_row, down_column = np.reshape(plane.ImageOrientationPatient, (2, 3))
    found = (
        plane.ImagePositionPatient
        + column * plane.PixelSpacing[1] * along_row
        + row * plane.PixelSpacing[0] * down_column
    )
    assert found == pytest.approx(expected, abs=1e-3)
    assert len({file.SOPInstanceUID for file in files}) == 9


def test_dicom_carries_the_patient_and_study_as_text(oblique, tmp_path):
    file = pydicom.dcmread(next(saved(tmp_path / "dicom", oblique, reconstruct(oblique).images).iterdir()))
    assert (file.PatientName, file.PatientID, file.PatientBirthDate) == ("Müller^Zoë <b>", "P7", "19900203")
    assert (file.StudyInstanceUID, file.StudyDate, file.StudyTime, file.BitsStored) == (
        "1.2.3.4",
        "20260102",
        "101112",
        12,
    )


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dciodvfy (dicom3tools) is not installed")
@pytest.mark.parametrize("anonymous", [False, True])
def test_dciodvfy_is_content(oblique, tmp_path, anonymous):
    scan = plain_scan() if anonymous else oblique
    images = reconstruct(scan).images
    images[0].meta["TriggerTime"] = [] if anonymous else ["350.0"]
    images[0].meta = {name: values for name, values in images[0].meta.items() if values}
    done = subprocess.run(
        ["dciodvfy", next(saved(tmp_path / "d", scan, images).iterdir())], capture_output=True, text=True
    )
    # Without a patient in the header it can only warn of the empty fields.
    assert [
        line for line in done.stderr.splitlines() if line.startswith("Error" if anonymous else ("Error", "Warning"))
    ] == []
    assert "MRImage" in done.stderr


def test_a_cine_becomes_4d_nifti(tmp_path):
    scan = [header(), *(cartesian((phase + 1) * blobs(), phase=phase) for phase in (2, 0, 1))]
    volume = nibabel.load(saved(tmp_path / "cine.nii", scan, reconstruct(scan).images))
    assert volume.shape == (32, 32, 1, 3)
    assert volume.get_fdata().max((0, 1, 2)) / blobs().max() == pytest.approx([1, 2, 3], rel=1e-3)


@pytest.mark.parametrize("written_as", ["scan.h5", "scan.mrd"])
def test_the_format_is_told_by_content(tmp_path, written_as):
    write_scan(tmp_path / written_as, plain_scan())
    assert (
        difference(reconstruct((tmp_path / written_as).rename(tmp_path / "scan.dat")).images[0].pixels, blobs()) < 1e-5
    )


def test_any_group_name_and_a_choice_among_several(tmp_path):
    write_scan(path := tmp_path / "scan.h5", plain_scan())
    with h5py.File(path, "a") as file:
        file.move("dataset", "study/first")
    assert len(reconstruct(path).images) == 1
    with h5py.File(path, "a") as file:
        file.copy("study/first", "second")
    with pytest.raises(StillheartError, match="choose one of second, study/first"):
        reconstruct(path)
    assert len(reconstruct(path, group="/second").images) == 1


def test_waveforms_come_back_in_time_order(radial_file, radial_messages):
    kinds = [frame[0] for frame in read_frames(radial_file)]
    assert kinds.count(mrd.Id.WAVEFORM & 255) == sum(isinstance(message, mrd.Waveform) for message in radial_messages)
    assert mrd.Id.WAVEFORM & 255 in kinds[len(kinds) // 2 :]


def test_a_cut_stream_file_is_used_as_far_as_it_goes(tmp_path):
    (tmp_path / "cut").write_bytes(b"".join(frames(plain_scan()))[:-100])
    result = reconstruct(tmp_path / "cut")
    assert "middle of a message" in result.findings["input"].warnings[0]
    assert difference(result.images[0].pixels, blobs()) < 1e-3


def test_saving_images_keeps_the_raw_data_in_that_file(tmp_path):
    write_scan(path := tmp_path / "scan.h5", plain_scan())
    for _ in range(2):
        saved(path, plain_scan(), reconstruct(plain_scan()).images)
    with h5py.File(path) as file:
        assert (len(file["dataset/data"]), len(file["dataset/image_0/data"])) == (32, 1)


def test_a_dicom_name_from_a_server_cannot_leave_the_folder(tmp_path):
    with open_output(tmp_path / "out.h5", "a scan") as save:
        save(mrd.DicomFile(b"x", "../../escape.dcm"))
    assert [path.parent.name for path in tmp_path.rglob("*.dcm")] == ["out"]


def test_a_foreign_file_is_named(tmp_path):
    (tmp_path / "meas.dat").write_bytes(b"\x20\x28 not MRD")
    with pytest.raises(StillheartError, match="neither an ISMRMRD HDF5 file, an MRD stream nor"):
        reconstruct(shutil.copy(tmp_path / "meas.dat", tmp_path / "meas.raw"))
    with pytest.raises(StillheartError, match="cannot be read as a Siemens raw file"):
        reconstruct(tmp_path / "meas.dat")
