"""A scan is removed unasked only once its client is known to have its images, and no client can hold the server."""

import json
import socket
import time

import numpy as np
import pytest
from support import answer, blobs, cartesian, fetch, frames, header, plain_scan, stillheart, talk, until

from stillheart.export.outbox import Outbox
from stillheart.mrd import messages as mrd
from stillheart.server import retention
from stillheart.server.local import local_server
from stillheart.server.spool import Spool

WHOLE = b"".join(frames(mrd.ConfigName("default"), plain_scan(), mrd.Close()))


def stored(spool, state, delivered=False, days=0):
    scan = spool.new_scan()
    scan.record.state, scan.record.delivered, scan.record.started = state, delivered, time.time() - days * 86_400
    scan.save()
    scan.raw_path.write_bytes(bytes(10_000))
    return scan


def connected(server):
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    link.settimeout(120)
    link.connect(("127.0.0.1", server.port))
    return link


def outcome(server, client):
    """The record of the scan that `client` sends."""
    before = len(server.events("scan ended"))
    with connected(server) as link:
        client(link)
    return Spool(server.state_dir).find(until(lambda: server.events("scan ended")[before:])[0]["scan"]).record


def reads_all(link):
    link.sendall(WHOLE)
    assert answer(link).images


def drops_in_mid_scan(link):
    link.sendall(WHOLE[: -len(WHOLE) // 4])


def leaves_before_the_answer(link):
    link.sendall(WHOLE)


def leaves_the_image_unread(link):
    link.sendall(WHOLE)
    until(lambda: len(link.recv(1 << 16, socket.MSG_PEEK)) > 1000)


@pytest.fixture(scope="module")
def quiet_server(tmp_path_factory):
    arguments = ["--no-reports", "--http-port", "0", "--no-http-reports", "--idle-timeout", "2"]
    with local_server(tmp_path_factory.mktemp("state"), *arguments) as running:
        yield running


@pytest.mark.parametrize("client", [reads_all, drops_in_mid_scan, leaves_before_the_answer, leaves_the_image_unread])
def test_only_a_client_that_has_read_everything_counts_as_having_its_images(quiet_server, client):
    record = outcome(quiet_server, client)
    assert (record.state, record.images, record.delivered) == ("done", 1, client is reads_all)


def test_text_does_not_put_off_the_idle_limit(quiet_server):
    before = len(quiet_server.events("scan ended"))
    with connected(quiet_server) as link:
        link.sendall(WHOLE[:-2])

        def chatter():
            try:
                link.sendall(b"".join(frames(mrd.Text("still here"))))
            except OSError:
                time.sleep(0.1)
            return quiet_server.events("scan ended")[before:]

        record = Spool(quiet_server.state_dir).find(until(chatter, 60)[0]["scan"]).record
    assert "the idle limit" in record.error


def test_without_http_reports_only_health_and_metrics_are_open(quiet_server):
    scan = stored(Spool(quiet_server.state_dir), "done")
    scan.report_folder.mkdir()
    (scan.report_folder / "report.json").write_text("{}")
    paths = ("/health", "/metrics", "/", f"/scans/{scan.record.id}/", f"/scans/{scan.record.id}/report.json")
    assert [fetch(quiet_server.http_port, path)[0] for path in paths] == [200, 200, 403, 403, 403]


def test_retention_takes_delivered_scans_alone(state_dir):
    spool = Spool(state_dir)
    for state in ("receiving", "failed", "done"):
        stored(spool, state, days=90)
    older = stored(spool, "done", days=90).folder / "record.json"
    older.write_text(json.dumps({k: v for k, v in json.loads(older.read_text()).items() if k != "delivered"}))
    old, new = (stored(spool, "done", True, days).record.id for days in (40, 1))
    assert [retention.tidy(spool, keep_bytes, 30) for keep_bytes in (10**9, 25_000, 0)] == [[old], [new], []]
    assert (retention.free_one(spool, ()), len(spool.scans())) == (None, 4)


def test_scans_remove_spares_what_is_running_or_awaited(state_dir):
    spool = Spool(state_dir)
    failed, running, awaited = (stored(spool, state) for state in ("failed", "receiving", "done"))
    Outbox.create(awaited.folder, "pacs").put(1, b"x")
    assert "done, undelivered" in stillheart("scans").stdout
    for other, remedy in ((running, "cancel"), (awaited, "--unarchived")):
        assert remedy in stillheart("scans", "remove", failed.record.id, other.record.id, check=False).stderr
    assert len(spool.scans()) == 3
    stillheart("scans", "remove", failed.record.id, awaited.record.id, "--unarchived")
    assert [scan.record.id for scan in spool.scans()] == [running.record.id]


def test_crowding_is_told_and_a_client_that_does_not_read_cannot_block_a_stop(state_dir):
    spool = Spool(state_dir)
    with stored(spool, "failed").raw_path.open("wb") as file:
        file.truncate(600_000_000)
    with local_server(state_dir, "--no-reports", "--http-port", "0", "--keep-gb", "1") as server:
        until(lambda: "scans remove" in fetch(server.http_port, "/health")[1])
        assert "scans remove" in talk(server.port, mrd.ConfigName("default"), plain_scan()).text
        large = header(recon=(2048, 2048, 1), voxel_mm=(1 / 16, 1 / 16, 5), fov=(256, 128, 5))
        with connected(server) as link:
            link.sendall(b"".join(frames(mrd.ConfigName("default"), large, cartesian(blobs()), mrd.Close())))
            until(lambda: len(scans := spool.scans()) == 3 and scans[-1].images_path.exists())
            server.process.terminate()
            assert server.process.wait(50) == 0
    record = spool.scans()[-1].record
    assert (record.state, record.images, record.delivered) == ("done", 1, False)


@pytest.mark.slow
def test_a_kill_between_the_close_and_the_report_only_puts_the_report_off(state_dir):
    with local_server(state_dir) as server, connected(server) as link:
        link.sendall(WHOLE)
        assert np.any(answer(link).images[0].pixels)
        server.process.kill()
        server.process.wait()
    (scan,) = Spool(state_dir).scans()
    with local_server(state_dir):
        until(lambda: (scan.report_folder / "index.html").exists() and not scan.pending_report_path.exists())
    assert json.loads((scan.report_folder / "report.json").read_text())["chain"] == "default"
