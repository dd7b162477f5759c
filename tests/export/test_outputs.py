"""An output replaces only what we wrote from the same input, and nobody has changed."""

import subprocess
import sys

import h5py
import nibabel
import numpy as np
import pytest
from support import blobs, cartesian, header, stillheart, until

from stillheart import StillheartError, reconstruct
from stillheart.mrd.encode import encode
from stillheart.mrd.files import read_images, write_scan


def patient(name, *gains):
    text = header(extra=f"<subjectInformation><patientID>{name}</patientID></subjectInformation>")
    return [text, *(cartesian(gain * np.roll(blobs(), 3 * gain, 2), contrast=n) for n, gain in enumerate(gains))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    write_scan(folder / "A.h5", patient("A", 1))
    write_scan(folder / "B.h5", patient("B", 2))
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(folder, *arguments):
    before, done = contents(folder), stillheart(*arguments, check=False)
    assert (done.returncode, "--overwrite" in done.stderr) == (1, True)
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["out.h5", "out.mrd", "out.nii.gz"])
def test_only_the_same_scan_replaces_its_result(name, folder):
    stillheart("recon", "A.h5", "-o", name)
    stillheart("recon", "A.h5", "-o", name, "--set", "coil_combine.method=adaptive")
    assert_refused(folder, "recon", "B.h5", "-o", name)
    stillheart("recon", "B.h5", "-o", name, "--overwrite")
    assert_refused(folder, "recon", "A.h5", "-o", name)


def test_another_scan_under_the_same_name_is_another_input(folder, server):
    stillheart("send", "-p", server.port, "-f", "A.h5", "-o", "out.mrd")
    (folder / "B.h5").replace(folder / "A.h5")
    assert_refused(folder, "send", "-p", server.port, "-f", "A.h5", "-o", "out.mrd")


def test_images_never_lie_under_another_patients_header(folder):
    assert_refused(folder, "recon", "B.h5", "-o", "A.h5")
    stillheart("recon", "B.h5", "-o", "A.h5", "--overwrite")
    with h5py.File(folder / "A.h5") as file:
        assert (b">B<" in file["dataset/xml"][0], "data" in file["dataset"]) == (True, False)


def test_a_result_that_someone_has_changed_stays(folder):
    stillheart("recon", "A.h5")
    with h5py.File(folder / "out.h5", "a") as file:
        next(series for name, series in file["dataset"].items() if name != "xml")["data"][0, 0, 0, 0, 0] = 7
    assert_refused(folder, "recon", "A.h5")
    assert read_images(folder / "out.h5")[0].pixels.flat[0] == 7


def test_several_series_leave_no_earlier_patient_among_their_files(folder):
    two = "[buffer, trajectory, select_all: {label: One}, select_all: {label: Two}, cartesian_fft, coil_combine, "
    (folder / "two.yaml").write_text(f"{two} image_output]")
    stillheart("recon", "A.h5", "-o", "x.nii.gz")
    assert_refused(folder, "recon", "B.h5", "-c", "two.yaml", "-o", "x.nii.gz")
    stillheart("recon", "B.h5", "-c", "two.yaml", "-o", "x.nii.gz", "--overwrite")
    assert [nibabel.load(path).get_fdata().max() for path in folder.glob("x*")] == pytest.approx([2, 2], rel=0.05)
    stillheart("recon", "A.h5", "-o", "x.nii.gz", "--overwrite")
    assert [path.name for path in folder.glob("x*")] == ["x.nii.gz"]


def test_a_report_and_a_saved_result_keep_the_rule_too(folder):
    stillheart("recon", "A.h5", "-o", "a.h5", "--report", "report")
    assert_refused(folder, "recon", "B.h5", "-o", "b.h5", "--report", "report")
    for name in ("a.png", "a.nii"):
        for _ in range(2):
            reconstruct("A.h5").save(name)
        with pytest.raises(StillheartError, match="another input"):
            reconstruct("B.h5").save(name)


def test_measure_spares_corrected_labels_and_a_users_own_files(folder):
    for name in ("first", "second"):
        noise = np.random.default_rng(len(name)).rayleigh(size=(40, 40, 8, 2)).astype("f4")
        nibabel.save(nibabel.Nifti1Image(noise, np.diag([3, 3, 8, 1])), f"{name}.nii")
    stillheart("measure", "first.nii")
    (mine := folder / "measured/views_mine.nii.gz").write_bytes(b"mine")
    stillheart("measure", "first.nii")
    assert_refused(folder, "measure", "second.nii")
    nibabel.save(nibabel.Nifti1Image(np.ones((40, 40, 8, 2), "u1"), np.eye(4)), "measured/labels.nii.gz")
    assert_refused(folder, "measure", "first.nii")
    stillheart("measure", "second.nii", "--overwrite")
    assert mine.read_bytes() == b"mine"


@pytest.mark.slow
def test_sigterm_leaves_no_draft_of_the_images(folder):
    """The scan's last slice never comes, so the earlier ones' images are waiting to be saved."""
    before = contents(folder)
    scan = [header(limits={"slice": (3000, 0)}), *(cartesian(blobs(), slice=n) for n in range(100))]
    lines = b"".join(encode(scan[1:]))
    command = [sys.executable, "-m", "stillheart", "recon", "-", "-o", "out.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdin.write(b"".join(encode(scan[:1])) + lines * (1 + 80_000_000 // len(lines)))
        process.stdin.flush()
        process.terminate()
        until(lambda: process.poll() is not None)
    assert process.returncode
    assert contents(folder) == before
