import json
import subprocess
import sys

import numpy as np
import pytest
from pynetdicom import AE, AllStoragePresentationContexts, evt
from support import blobs, difference, frames, plain_scan, stillheart

from stillheart.mrd import client
from stillheart.mrd.files import read_images, write_scan


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scan(tmp_path / "scan.h5", plain_scan("<subjectInformation><patientID>P7</patientID></subjectInformation>"))
    return tmp_path / "scan.h5"


def test_help_needs_none_of_the_heavy_libraries():
    code = "import sys, stillheart.cli; print([m for m in ('numpy', 'numba', 'pydantic', 'h5py') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_send_saves_images_sets_parameters_and_reports_errors(server, scan):
    stillheart("send", "-f", scan, "-p", server.port, "-G", "first", "--set", "image_output.integers=true")
    assert read_images(scan.with_name("out.h5"), "first")[0].pixels.dtype == np.uint16
    failed = stillheart("send", "-f", scan, "-p", server.port, "-c", "simba", check=False)
    assert (failed.returncode, "ERROR this chain is for free-running" in failed.stderr) == (1, True)
    assert stillheart("send", "-p", server.port, "-Q", "gadgetron::info::matlab").stdout == "0\n"


def test_realtime_follows_the_time_stamps(monkeypatch):
    head, lines = plain_scan()
    lines.heads["acquisition_time_stamp"], clock = 1000 + 400 * np.arange(32), [0.0]
    monkeypatch.setattr(
        client,
        "time",
        type("Clock", (), {"monotonic": lambda: clock[0], "sleep": lambda s: clock.append(clock.pop() + s)}),
    )
    assert [clock[0] for _ in client.at_scanner_pace(frames(head, lines))] == pytest.approx([0, *range(32)])


def test_recon_from_standard_input_to_standard_output(tmp_path):
    command = [sys.executable, "-m", "stillheart", "recon", "-", "-o", "-"]
    (tmp_path / "out").write_bytes(subprocess.check_output(command, input=b"".join(frames(plain_scan()))))
    assert difference(read_images(tmp_path / "out")[0].pixels, blobs()) < 1e-5


def test_simulate_streams_to_a_server_and_evaluate_scores_the_result(server, tmp_path):
    stillheart(
        "simulate",
        "--size",
        "tiny",
        "--set",
        "seed=3",
        "--set",
        "shots=400",
        "-p",
        server.port,
        "-c",
        "simba",
        cwd=tmp_path,
    )
    scores = json.loads(stillheart("evaluate", "out.h5", "out.truth.npz", "--json", cwd=tmp_path).stdout)
    assert (scores["image"], scores["error"] < 0.3) == ("SIMBA #1", True)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("recon missing.h5", "there is no file missing.h5"),
        ("recon scan.h5 -o scan.h5", "would overwrite the scan"),
        ("recon scan.h5 -o out.png", "end it in .h5"),
        ("recon scan.h5 --set buffer.tick=1", "did you mean 'tick_ms'"),
        ("serve -p 0 --set simba.images=0", "simba.images"),
        ("simulate --set pulse=1", "no parameter 'pulse'"),
        ("scans replay ../x", "no stored scan"),
        ("send -f scan.h5 -p {port}", "is `stillheart serve` running?"),
    ],
)
def test_mistakes_say_what_to_do(scan, arguments, advice, free_port):
    done = stillheart(*arguments.format(port=free_port).split(), check=False)
    assert (done.returncode, advice in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_c_store_reaches_the_node_and_a_dead_node_costs_no_image(scan, free_port):
    received, archive = [], AE("ARCHIVE")
    archive.supported_contexts = AllStoragePresentationContexts
    listening = archive.start_server(
        ("127.0.0.1", 0), block=False, evt_handlers=[(evt.EVT_C_STORE, lambda e: received.append(e.dataset) or 0)]
    )
    steps = "buffer, trajectory, select_all, cartesian_fft, coil_combine, image_output"
    steps += ", dicom_output, dicom_store: {node: pacs}"
    scan.with_name("store.yaml").write_text(f"[{steps}]")
    try:
        runs = [
            stillheart("recon", scan, "-c", "store.yaml", "-o", port, f"--dicom-node=pacs=ARCHIVE@127.0.0.1:{port}")
            for port in (listening.server_address[1], free_port)
        ]
    finally:
        listening.shutdown()
    assert [dataset.PatientID for dataset in received] == ["P7"]
    assert ["did not reach" in run.stderr for run in runs] == [False, True]
    assert len(list(scan.parent.glob("*/*.dcm"))) == 2
