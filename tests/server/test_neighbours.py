"""One server, and what its clients and its operator do to each other's scans."""

import json
import re
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
from support import (
    PLAIN_STEPS,
    answer,
    blobs,
    cartesian,
    fetch,
    frames,
    header,
    noise,
    plain_scan,
    stillheart,
    talk,
    until,
)

from stillheart import reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.files import read_images
from stillheart.server.local import local_server
from stillheart.server.spool import Spool

HEADER, LINES = plain_scan()
MANY = [LINES] * 60  # more than the server reads before it asks for memory


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    gadgets = tmp_path_factory.mktemp("gadgets")
    for name in ("gated.py", "chatty.py"):
        shutil.copy(Path(__file__).with_name(name), gadgets)
    flags = "--no-reports --memory-gb 1.5 --stall-timeout 1 --set coil_combine.method=adaptive --low-space-gb 1e6"
    flags += " --http-port 0 --http-host 127.0.0.1 --http-name recon.example"
    with local_server(tmp_path_factory.mktemp("state"), *flags.split(), "--gadget-dir", str(gadgets)) as running:
        yield running


@pytest.fixture
def server(shared, monkeypatch):
    monkeypatch.setenv("STILLHEART_STATE_DIR", str(shared.state_dir))
    yield shared
    until(lambda: len(shared.events("scan ended")) >= len(Spool(shared.state_dir).scans()))


@pytest.fixture
def gate(tmp_path, server):
    yield tmp_path / "gate"
    (tmp_path / "gate").touch()


def gated(gate, planned_gb, unplanned_gb=0):
    step = f"gated: {{gate: '{gate}', gigabytes: {planned_gb}, unplanned_gigabytes: {unplanned_gb}}}"
    return mrd.ConfigText(f"[buffer, {step}, {PLAIN_STEPS}]")


def opened(server, *parts):
    """The connection, and its scan's id once that has asked for memory."""
    before, link = len(server.events("memory planned")), socket.create_connection(("127.0.0.1", server.port), 120)
    link.sendall(b"".join(frames(*parts)))
    return link, until(lambda: server.events("memory planned")[before:])[0]["scan"]


def test_silent_clients_make_way_for_a_live_scan_and_lose_nothing(server, gate):
    gate.touch()
    with socket.create_connection(("127.0.0.1", server.port), 120) as only_a_header:
        only_a_header.sendall(b"".join(frames(gated(gate, 1), HEADER)))
        stalled, _ = opened(server, gated(gate, 1), HEADER, MANY)
        (live,) = talk(server.port, gated(gate, 1), HEADER, LINES).images
    stalled.sendall(b"".join(frames(LINES, mrd.Close())))
    reply = answer(stalled)
    assert "another scan gets the memory" in reply.text
    assert np.allclose(reply.images[0].pixels, live.pixels, atol=1e-4)


def test_a_scan_that_outgrows_its_plan_waits_for_more_and_its_neighbour_is_unharmed(server, gate):
    neighbour, _ = opened(server, gated(gate, 0.75), HEADER, LINES, mrd.Close())
    greedy, scan_id = opened(server, gated(gate, 0, 0.4), HEADER, LINES, mrd.Close())
    until(lambda: Spool(server.state_dir).find(scan_id).record.state == "queued")
    gate.touch()
    replies = answer(neighbour), answer(greedy)
    assert ["needs more memory" in reply.text for reply in replies] == [False, True]
    assert np.array_equal(*(reply.images[0].pixels for reply in replies))


def test_a_scan_that_outgrows_the_server_is_ended_and_kept(server, gate):
    assert "raise --memory-gb (the data are kept" in talk(server.port, gated(gate, 0, 1.6), HEADER, LINES).text


def test_an_operator_cancels_a_queued_and_a_running_scan_and_their_data_stay(server, gate):
    running, queued = (opened(server, gated(gate, 1), HEADER, LINES, mrd.Close()) for _ in range(2))
    for link, scan_id in (queued, running):
        stillheart("scans", "cancel", scan_id.upper())
        assert "ERROR the operator cancelled" in answer(link).text
        assert len(reconstruct(Spool(server.state_dir).find(scan_id).raw_path).images) == 1
    until(lambda: 'outcome="cancelled"} 2.0' in fetch(server.http_port, "/metrics")[1])
    assert "already ended" in stillheart("scans", "cancel", scan_id, check=False).stderr


def test_a_replay_repeats_the_servers_parameters_and_the_noise_that_was_used(server, tmp_path):
    def measurement(own, rest=""):
        return header(
            extra=f"<measurementInformation><measurementID>{own}</measurementID>{rest}</measurementInformation>"
        )

    dependency = "<measurementDependency><dependencyType>Noise</dependencyType><measurementID>n</measurementID>"
    for_noise = mrd.ConfigName("default_measurement_dependencies"), measurement("n")
    talk(server.port, *for_noise, noise(np.diag([4.0, 9])))
    lines = cartesian(blobs())
    lines.data += noise(np.eye(2), 32, 64).data
    scan = measurement("m", f"{dependency}</measurementDependency>"), lines
    (sent,) = talk(server.port, mrd.ConfigName("DEFAULT.XML"), *scan).images
    stored = Spool(server.state_dir).scans()[-1]
    talk(server.port, *for_noise, noise(np.eye(2)))
    stillheart("scans", "replay", stored.record.id, "-o", tmp_path / "again.mrd", "--report", tmp_path)
    assert np.array_equal(read_images(tmp_path / "again.mrd")[0].pixels, sent.pixels)
    assert not np.allclose(reconstruct(stored.raw_path).images[0].pixels, sent.pixels, 0.1)
    assert json.loads((tmp_path / "report.json").read_text())["chain"] == "default"


def test_what_libraries_say_of_a_patient_stays_out_of_the_log(server):
    scan = plain_scan("<subjectInformation><patientName>Secret</patientName></subjectInformation>")
    talk(server.port, mrd.ConfigText(f"[buffer, chatty, {PLAIN_STEPS}]"), scan)
    until(lambda: server.events("step failed"))
    assert "Secret" not in json.dumps(server.log)
    assert "chatty.py" in server.events("library warning")[-1]["place"]
    assert server.events("library message")[-1]["logger"] == "some.library"


def test_low_space_and_the_metrics(server, gate):
    link, _ = opened(server, gated(gate, 0), HEADER, LINES, mrd.Close())

    def metric(name):
        return float(re.search(rf"^stillheart_{name} (\S+)", fetch(server.http_port, "/metrics")[1], re.MULTILINE)[1])

    assert 1e7 < until(lambda: metric("worker_memory_bytes")) < 1e9
    assert metric("spool_free_bytes") == pytest.approx(shutil.disk_usage(server.state_dir).free, abs=2e9)
    assert metric("spool_low") == 1
    assert "WARNING low space" in fetch(server.http_port, "/health")[1]
    assert any(entry["event"].startswith("low space") for entry in server.log)
    link.close()


def test_a_sites_name_is_answered_and_a_foreign_one_is_told_the_flag(server):
    assert fetch(server.http_port, "/", headers={"Host": "Recon.example:9003"})[0] == 200
    assert "--http-name" in fetch(server.http_port, "/", headers={"Host": "elsewhere.invalid"})[1]
