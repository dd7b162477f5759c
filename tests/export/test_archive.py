"""DICOM as an archive needs it, and a real Orthanc on loopback."""

import contextlib
import io
import json
import shutil
import socket
import subprocess

import numpy as np
import pydicom
import pytest
from support import PLAIN_STEPS, blobs, cartesian, fetch, header, plain_scan, stillheart, talk, until

from stillheart import reconstruct
from stillheart.export.dicom import DicomConverter
from stillheart.mrd import messages as mrd
from stillheart.mrd.header import Header
from stillheart.server.local import local_server
from stillheart.server.spool import Spool

ORTHANC = shutil.which("Orthanc") or shutil.which("Orthanc", path="/usr/sbin")


def visit(patient="P7", date="2026-01-02", time="10:00:00", measurement="a"):
    return (
        f"<subjectInformation><patientName>Doe^J</patientName><patientID>{patient}</patientID></subjectInformation>"
        f"<studyInformation><studyDate>{date}</studyDate><studyTime>{time}</studyTime></studyInformation>"
        f"<measurementInformation><measurementID>{measurement}</measurementID></measurementInformation>"
    )


def files_of(images, extra=""):
    converted = DicomConverter(Header(header(extra=extra).xml)).convert(images)
    return [pydicom.dcmread(io.BytesIO(file.content)) for file in converted]


def cine(last_gain=3):
    """Three phases of three slices."""
    phases = [cartesian(gain * blobs((3, 32, 32)), phase=n) for n, gain in enumerate((1, 2, last_gain))]
    for n, lines in enumerate(phases):
        lines.heads["physiology_time_stamp"][:, 0] = 10 + 120 * n
    return reconstruct([header((64, 32, 3), (32, 32, 3), limits={"phase": (2, 0)}), *phases]).images


def test_one_visit_is_one_study_with_distinct_series():
    images = reconstruct(plain_scan()).images
    first, second, next_day, other, anonymous = (
        files_of(images, extra)[0]
        for extra in (visit(), visit(time="10:20:00", measurement="b"), visit(date="2026-01-03"), visit("P8"), "")
    )
    assert first.StudyInstanceUID == second.StudyInstanceUID
    assert first.SeriesNumber != second.SeriesNumber
    assert first.SeriesInstanceUID != second.SeriesInstanceUID
    assert len({file.StudyInstanceUID for file in (first, next_day, other, anonymous, files_of(cine())[0])}) == 5
    registered = [files_of(images, visit(measurement=name))[0] for name in ("1_2_3_10", "1_2_3_11", "1_4_5_12")]
    assert [file.StudyInstanceUID == registered[0].StudyInstanceUID for file in registered] == [True, True, False]


def test_an_exact_replay_keeps_its_uids_and_a_changed_last_image_renews_them_all():
    first, again, changed = (
        {uid for file in files_of(cine(gain), visit()) for uid in (file.SOPInstanceUID, file.SeriesInstanceUID)}
        for gain in (3, 3, 2.5)
    )
    assert (len(first), first == again, first & changed) == (10, True, set())


def test_a_cine_plays_with_one_scale_and_one_window():
    files = files_of(cine())
    assert [file.TriggerTime for file in files] == [25, 325, 625] * 3
    assert [file.InstanceNumber for file in files] == list(range(1, 10))
    assert len({file.SliceLocation for file in files[:3]}) == 1
    assert {(f.CardiacNumberOfImages, f.NominalInterval, f.WindowWidth) for f in files} == {
        (3, 900, files[0].WindowWidth)
    }
    assert np.array([file.pixel_array.max() for file in files[3:6]]) == pytest.approx([1365, 2730, 4095], abs=1)


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dciodvfy (dicom3tools) is not installed")
@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("Final", "ORIGINAL PRIMARY OTHER"),
        ("Cine", "ORIGINAL PRIMARY OTHER"),
        ("5D", "ORIGINAL PRIMARY OTHER"),
        ("Derived 4CH Cine", "DERIVED SECONDARY MPR"),
        ("Derived MIP Axial Final", "DERIVED SECONDARY MIP"),
        ("LVMask Derived", "DERIVED SECONDARY OTHER"),
        ("Summary", "DERIVED SECONDARY OTHER"),
    ],
)
def test_every_kind_of_file_is_marked_and_valid(words, kind, tmp_path):
    images = reconstruct(plain_scan()).images if "Final" in words or words == "Summary" else cine()
    for image in images:
        image.meta["SeriesDescription"], image.head["set"] = words.split(), words == "5D"
        image.meta |= {"Role": ["derived"], "Derivation": kind.split()[2:]} if "DERIVED" in kind else {}
    (file := files_of(images, visit())[-1]).save_as(tmp_path / "one.dcm")
    verdict = subprocess.run(["dciodvfy", tmp_path / "one.dcm"], capture_output=True, text=True).stderr.splitlines()
    assert (list(file.ImageType), "MRImage" in verdict) == (kind.split(), True)
    assert [line for line in verdict if line.startswith("Error")] == []


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


@contextlib.contextmanager
def orthanc(folder, dicom_port):
    """Gives a function that reads its REST interface."""
    http_port = unused_port()
    settings = {"StorageDirectory": str(folder), "DicomPort": dicom_port, "HttpPort": http_port, "Plugins": []}
    (folder / "orthanc.json").write_text(json.dumps(settings | {"RemoteAccessAllowed": False, "DicomAet": "PACS"}))

    def read(path):
        with contextlib.suppress(OSError):
            return json.loads(fetch(http_port, path)[1])

    with subprocess.Popen([ORTHANC, folder / "orthanc.json"], stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: read("/system"))
            yield read
        finally:
            process.kill()


@pytest.mark.skipif(not ORTHANC, reason="Orthanc is not installed")
@pytest.mark.slow
def test_files_wait_for_an_archive_that_hangs_and_arrive_as_one_study_after_a_restart(state_dir, tmp_path):
    chain = mrd.ConfigText(f"[buffer, {PLAIN_STEPS}, dicom_output: {{keep_images: true}}, dicom_store: {{node: PACS}}]")
    with socket.create_server(("127.0.0.1", 0)) as hanging:
        port = hanging.getsockname()[1]
        flags = "--no-reports", "--keep-gb", "0", "--dicom-node", f"pacs=PACS@127.0.0.1:{port}"
        with local_server(state_dir, *flags) as server:
            assert len(talk(server.port, chain, plain_scan(visit())).images) == 1
            with hanging.accept()[0] as unanswered:
                assert len(talk(server.port, chain, plain_scan(visit(measurement="b"))).images) == 1
                unanswered.recv(1 << 16)
                unanswered.setblocking(False)
                with pytest.raises(BlockingIOError):  # both clients are done, and the first attempt still waits
                    unanswered.recv(1)
                assert stillheart("scans").stdout.count("[pacs: 0 stored, 1 waiting") == 2
                server.process.kill()
    with local_server(state_dir, *flags[:1], *flags[3:]) as server:
        until(lambda: server.events("archiving"))
        with orthanc(tmp_path, port) as read:
            until(lambda: [box.progress().stored for s in Spool(state_dir).scans() for box in s.outboxes()] == [1, 1])
            assert [len(read(f"/{kind}")) for kind in ("patients", "studies", "series", "instances")] == [1, 1, 2, 2]
