import errno
import os
import threading

import pytest
from support import fetch

from stillheart.chain.settings import Settings
from stillheart.export.outbox import Outbox
from stillheart.server import journal
from stillheart.server.journal import Journal
from stillheart.server.monitoring import status
from stillheart.server.options import ServerOptions
from stillheart.server.shared import Shared


def test_a_full_disk_takes_delivered_scans_oldest_first_and_nothing_that_is_still_wanted(state_dir, monkeypatch):
    shared, scans = Shared(ServerOptions(), Settings()), {}
    for name in ("failed", "undelivered", "unarchived", "older", "newer", "receiving"):
        scans[name] = scan = shared.spool.new_scan()
        scan.record.state = name if name in ("failed", "receiving") else "done"
        scan.record.delivered = name in ("unarchived", "older", "newer")
        scan.save()
    Outbox.create(scans["unarchived"].folder, "pacs").put(1, b"x")
    in_the_way, write, warnings = [scans["older"]], os.pwrite, []

    def write_if_there_is_room(*arguments):
        if in_the_way[0].folder.exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(*arguments)

    monkeypatch.setattr(os, "pwrite", write_if_there_is_room)
    own = Journal(scans["receiving"].raw_path, lambda _, text: warnings.append(text), shared.make_room)
    own.append(b"first")
    assert (warnings, [name for name, scan in scans.items() if not scan.folder.exists()]) == ([], ["older"])
    in_the_way[0] = scans["failed"]
    own.append(b"second")
    own.close()
    assert [name for name, scan in scans.items() if not scan.folder.exists()] == ["older", "newer"]
    assert (len(warnings), scans["receiving"].raw_path.read_bytes()) == (1, b"first")


def test_raw_data_are_flushed_while_the_scan_runs(tmp_path, monkeypatch):
    flushed = threading.Event()
    monkeypatch.setattr(journal, "_FLUSH_EVERY_S", 0.01, raising=False)
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.set())
    own = Journal(tmp_path / "raw.mrd", print)
    own.append(b"readout")
    assert flushed.wait(10)
    own.close()


@pytest.mark.parametrize(
    ("host", "expected"),
    [("localhost:1", 200), ("192.0.2.7:9003", 200), ("[::1]", 200), ("evil.invalid", 403), ("127.0.0.1.invalid", 403)],
)
def test_a_port_that_is_open_to_all_checks_the_host_too(host, expected, monkeypatch):
    on_loopback = status.ThreadingHTTPServer
    monkeypatch.setattr(status, "ThreadingHTTPServer", lambda _, handler: on_loopback(("127.0.0.1", 0), handler))
    with status.status_server(Shared(ServerOptions(http_host="0.0.0.0", http_port=0), Settings())) as port:
        assert fetch(port, "/", headers={"Host": host})[0] == expected


def test_every_outcome_is_counted_from_the_start():
    registry = Shared(ServerOptions(), Settings()).metrics.registry
    outcomes = ("done", "failed", "cancelled")
    assert [registry.get_sample_value("stillheart_scans_total", {"outcome": name}) for name in outcomes] == [0, 0, 0]
