"""Whatever is killed, and whenever, the image is that of an undisturbed run on the data that arrived."""

import errno
import json
import os
import resource
import shutil
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
from support import answer, frames, plain_scan, stillheart, talk, until

from stillheart import reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.files import read_images
from stillheart.server.journal import Journal
from stillheart.server.local import local_server
from stillheart.server.spool import Spool

HEADER, LINES = plain_scan()


class Site:
    def __init__(self, folder, state_dir):
        self.gate, self.spool, self.state_dir = folder / "gate", Spool(state_dir), state_dir
        self.gadgets = folder / "gadgets"
        self.gadgets.mkdir()
        shutil.copy(Path(__file__).with_name("gated.py"), self.gadgets)

    def server(self, *arguments):
        return local_server(self.state_dir, "--no-reports", "--gadget-dir", str(self.gadgets), *arguments)

    def chain(self, gigabytes=0):
        steps = "trajectory, select_all, cartesian_fft, coil_combine, image_output"
        return mrd.ConfigText(f"[buffer, gated: {{gate: '{self.gate}', gigabytes: {gigabytes}}}, {steps}]")

    def begin(self, server, moment, gigabytes=0):
        """A session in mid-scan, inside a message, or in mid-reconstruction; and what is still unsent."""
        link = socket.create_connection(("127.0.0.1", server.port), 120)
        first, rest = (
            b"".join(frames(self.chain(gigabytes), HEADER, LINES[:20])),
            b"".join(frames(LINES[20:], mrd.Close())),
        )
        cut = 100 if moment == "scan" else len(rest)
        link.sendall(first + rest[:cut])
        until(lambda: server.events("worker started") and self.spool.scans()[-1].raw_path.stat().st_size >= len(first))
        until(lambda: moment == "scan" or self.reached())
        return link, rest[cut:]

    def reached(self):
        return list(self.gate.parent.glob("gate.reached.*"))

    def finished(self):
        return until(lambda: next((scan for scan in self.spool.scans() if scan.record.is_finished), None))


@pytest.fixture
def site(tmp_path, state_dir):
    yield (made := Site(tmp_path, state_dir))
    made.gate.touch()


@pytest.fixture(scope="module")
def lasting(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("state"))
    with site.server("--memory-gb", "3") as server:
        yield site, server


@pytest.fixture
def running(lasting, monkeypatch):
    """A site and its server, as new, for the tests that leave the server alive."""
    site, server = lasting
    monkeypatch.setenv("STILLHEART_STATE_DIR", str(site.state_dir))
    yield lasting
    site.gate.touch()
    until(lambda: len(server.events("scan ended")) == len(site.spool.scans()))
    for path in site.gate.parent.glob("gate*"):
        path.unlink()
    shutil.rmtree(site.spool.folder)
    server.log.clear()


def undisturbed(lines):
    return reconstruct([HEADER, lines]).images[0].pixels


@pytest.mark.parametrize("moment", ["scan", "reconstruction"])
def test_the_client_dies(running, moment):
    site, server = running
    link, _ = site.begin(server, moment)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([1] + [0] * 7))  # a reset, as when a process is killed
    link.close()
    site.gate.touch()
    stored = site.finished()
    assert np.array_equal(
        read_images(stored.images_path)[0].pixels, undisturbed(LINES[:20] if moment == "scan" else LINES)
    )
    assert stored.record.state == "done"
    if moment == "scan":
        assert "client_dropped" in stored.record.findings
        assert "the scanner went away" in stored.record.verdict
        assert f"[{stored.record.verdict}]" in stillheart("scans").stdout


@pytest.mark.parametrize("moment", ["scan", "reconstruction"])
def test_the_worker_dies_and_the_client_still_gets_its_image(running, moment):
    site, server = running
    link, rest = site.begin(server, moment)
    os.kill(server.events("worker started")[0]["pid"], signal.SIGKILL)
    site.gate.touch()
    link.sendall(rest)
    reply = answer(link)
    (image,) = reply.images
    assert np.array_equal(image.pixels, undisturbed(LINES))
    assert "starting again" in reply.text


@pytest.mark.parametrize("moment", ["scan", pytest.param("reconstruction", marks=pytest.mark.slow)])
def test_the_server_dies_and_resumes(site, moment):
    with site.server() as server, site.begin(server, moment)[0]:
        server.process.kill()
        server.process.wait()
    (stored,) = site.spool.scans()
    assert not stored.record.is_finished
    with stored.raw_path.open("ab") as file:
        file.write(b"\xf0\x03torn" * (moment == "scan"))
    site.gate.touch()
    with site.server():
        stored = site.finished()
    assert np.array_equal(
        read_images(stored.images_path)[0].pixels, undisturbed(LINES[:20] if moment == "scan" else LINES)
    )


def test_a_worker_that_always_dies_ends_in_an_error_with_the_data_kept(running, tmp_path):
    site, server = running
    link, _ = site.begin(server, "reconstruction")
    for attempt in range(3):
        until(lambda attempt=attempt: len(server.events("worker started")) > attempt)
        os.kill(server.events("worker started")[attempt]["pid"], signal.SIGKILL)
    assert "ERROR the reconstruction process died" in answer(link).text
    scan_id = site.finished().record.id
    assert f"{scan_id}" in stillheart("scans").stdout
    stillheart("scans", "replay", scan_id, "-c", "default", "-o", tmp_path / "again.h5")
    assert np.array_equal(read_images(tmp_path / "again.h5")[0].pixels, undisturbed(LINES))


def test_sigterm_lets_a_running_scan_finish(site):
    with site.server() as server:
        link, rest = site.begin(server, "scan")
        server.process.terminate()
        until(lambda: server.events("stopping"))
        site.gate.touch()
        link.sendall(rest)
        assert np.array_equal(answer(link).images[0].pixels, undisturbed(LINES))
        assert server.process.wait(60) == 0


def test_a_queued_scan_is_received_and_told_its_place(running):
    site, server = running
    first, _ = site.begin(server, "reconstruction", gigabytes=2)
    second = socket.create_connection(("127.0.0.1", server.port), 120)
    second.sendall(b"".join(frames(site.chain(2), HEADER, [LINES] * 1000, mrd.Close())))  # far more than any buffer
    until(lambda: site.spool.scans()[-1].record.state == "queued")
    assert len(site.reached()) == 1
    site.gate.touch()
    replies = answer(first), answer(second)
    assert ["queued at place 1" in reply.text for reply in replies] == [False, True]
    assert [len(reply.images) for reply in replies] == [1, 1]


def test_a_full_disk_warns_and_the_image_still_comes(site):
    with site.server() as server:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
        reply = talk(server.port, mrd.ConfigName("default"), HEADER, LINES)
    assert "WARNING server: the raw data cannot be stored" in reply.text
    assert np.array_equal(reply.images[0].pixels, undisturbed(LINES))
    assert not reconstruct(site.finished().raw_path).findings["input"].warnings  # it ends on a whole message


def test_two_servers_never_share_a_scan(tmp_path):
    held = Journal(tmp_path / "raw.mrd", print)
    with pytest.raises(BlockingIOError) as refusal:
        Journal(tmp_path / "raw.mrd", print)
    held.close()
    assert refusal.value.errno == errno.EAGAIN


def test_records_of_format_1_open_and_a_lost_record_loses_no_scan(state_dir):
    for name in ("20260102-030405-abcdef", "20260102-030406-abcdef"):
        (state_dir / "scans" / name).mkdir(parents=True)
        (state_dir / "scans" / name / "raw.mrd").touch()
    record = {
        "id": name,
        "started": 1.0,
        "format_version": 1,
        "state": "done",
        "chain": "simba",
        "readouts": 2,
        "images": 1,
        "series": ["SIMBA"],
        "wait_s": 0.5,
        "attempts": 1,
        "warnings": [],
        "error": None,
    }
    (state_dir / "scans" / name / "record.json").write_text(json.dumps(record))
    kept, lost = Spool(state_dir).scans()
    assert vars(kept.record) == record | {"delivered": False, "verdict": "", "findings": []}
    assert not lost.record.is_finished
