import os
import socket
from pathlib import Path

import pytest
from hypothesis import settings

from stillheart.mrd.files import write_scan
from stillheart.resources import reuse_freed_memory
from stillheart.server.local import local_server
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

reuse_freed_memory()  # as a worker does
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Folders take turns, so that tests which wait run beside those that compute. The small folders come last."""
    files = list(dict.fromkeys(item.path for item in items))
    turn = {file: sum(other.parent == file.parent for other in files[:n]) for n, file in enumerate(files)}
    items.sort(key=lambda item: -turn[item.path])


@pytest.fixture(autouse=True)
def state_dir(tmp_path, monkeypatch):
    monkeypatch.setenv("STILLHEART_STATE_DIR", str(tmp_path / "state"))
    return tmp_path / "state"


@pytest.fixture
def free_port():
    """Ours, and with nothing listening."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("STILLHEART_TEST_DATA", "/nonexistent"))
    if not (folder / "scans").is_dir():
        pytest.skip("$STILLHEART_TEST_DATA does not name the folder of real scans and captures")
    return folder


@pytest.fixture(scope="session")
def radial():
    return Simulation(Subject(), Protocol.preset(size="tiny", shots=987, coils=6, waveforms=True, ecg=True))


@pytest.fixture(scope="session")
def radial_messages(radial):
    return list(radial.messages())


@pytest.fixture(scope="session")
def radial_file(radial_messages, tmp_path_factory):
    path = tmp_path_factory.mktemp("scans") / "radial.h5"
    write_scan(path, radial_messages)
    return path


@pytest.fixture(scope="session")
def radial_judge(radial):
    return Judge(Truth(radial))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    state = tmp_path_factory.mktemp("server")
    with local_server(state, "--http-port", "0", "--no-reports", "--low-space-gb", "0") as running:
        yield running
