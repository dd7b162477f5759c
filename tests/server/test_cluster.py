import contextlib
import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import PLAIN_STEPS, frames, plain_scan, stillheart, talk, until

from stillheart import reconstruct
from stillheart.chain import Context
from stillheart.chain.findings import Findings
from stillheart.chain.settings import Settings
from stillheart.engine import cluster, cluster_link
from stillheart.engine.session import Session
from stillheart.engine.split import split_on_cluster
from stillheart.export.reading import read_stored
from stillheart.mrd import messages as mrd
from stillheart.mrd.client import exchange
from stillheart.mrd.encode import encode
from stillheart.mrd.files import write_scan
from stillheart.server import overflow
from stillheart.server.local import local_server
from stillheart.server.spool import Spool, StoredScan
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

distributed = pytest.importorskip("distributed")
ROOT = Path(__file__).parents[2]
DOCUMENTED = {
    role: flags.split()
    for role, flags in re.findall(
        r"^dask (\w+)(?: tcp\S+)?(.*)", (ROOT / "docs/operations.md").read_text(), re.MULTILINE
    )
}


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, self.workers = folder, stack, []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "found.json")
        self.address = json.loads(
            until(lambda: (folder / "found.json").exists() and (folder / "found.json").read_text())
        )["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def fill(self):
        """Two live workers."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            self.workers.append(self._start("worker", self.address))
        until(
            lambda: (
                set(self.client.run(os.getpid, on_error="ignore").values()) == {worker.pid for worker in self.workers}
            )
        )

    def kill(self, pid):
        worker = next(worker for worker in self.workers if worker.pid == pid)
        worker.send_signal(signal.SIGKILL)
        worker.wait()

    def _start(self, role, *arguments):
        on_loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", role, *DOCUMENTED[role], *arguments, *on_loopback]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        made = Cluster(tmp_path_factory.mktemp("dask"), stack)
        options = "--no-reports", "--memory-gb", "5", "--gadget-dir", str(Path(__file__).parent)
        yield (
            made,
            stack.enter_context(local_server(tmp_path_factory.mktemp("state"), *options, "--scheduler", made.address)),
        )


@pytest.fixture(scope="module")
def local_images(radial_messages):
    return np.array([image.pixels for image in reconstruct(radial_messages, "symphonic").images])


@pytest.mark.slow
def test_the_three_phases_spread_over_the_workers_and_equal_the_local_ones(site, radial_messages, local_images):
    dask, server = site
    dask.fill()
    reply = talk(server.port, mrd.ConfigName("symphonic"), radial_messages)
    assert np.array_equal([image.pixels for image in reply.images], local_images)
    jobs = dask.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(jobs.values()) >= 1
    assert sum(jobs.values()) >= 4


@pytest.mark.slow
def test_a_5d_solve_is_split_over_the_workers_and_equals_the_local_one(site):
    dask, _ = site
    dask.fill()
    messages = list(Simulation(Subject(), Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=300)).messages())
    brief = {"binning.cardiac_bins": 3, "binning.respiratory_bins": 2, "deformation.states": 2}
    brief |= {
        f"motion_resolved.{k}": v for k, v in (("pooled_iterations", 2), ("iterations", 1), ("most_voxels", 4000))
    }
    session = Session(Settings(scheduler=dask.address), lambda text: None, mrd.ConfigName("free_running_5d"), brief)
    before = dask.client.run(lambda dask_worker: dask_worker.state.executed_count)
    images = [output.pixels for output in session.run(encode(messages)) if isinstance(output, mrd.Image)]
    after = dask.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(after[worker] - before[worker] for worker in after) > 20
    assert np.array_equal(images, [image.pixels for image in reconstruct(messages, "free_running_5d", brief).images])
    (solver,) = (step for step in session.findings if step.gadget == "motion_resolved")
    assert solver.numbers["cluster_sent_gb"] > 0
    assert not solver.warnings


def products(matrix, between, workers):
    kept = workers.keep(np.negative, matrix)
    for turn in range(4):
        between(turn)
        yield workers.run(np.dot, kept, matrix[turn])


@pytest.mark.slow
def test_what_is_kept_travels_once_and_outlives_its_worker(site):
    dask, _ = site
    dask.fill()
    matrix, context = np.random.default_rng(0).random((1000, 1000)), Context(None, Settings(), print, Findings("own"))

    def kill_the_keeper(turn):
        if turn == 2:
            keeper = next(address for address, keys in dask.client.has_what().items() if keys)
            dask.kill(dask.client.run(os.getpid)[keeper])

    found = list(split_on_cluster(dask.address, products, (matrix, kill_the_keeper), context))
    assert np.allclose(found, -matrix[:4] @ matrix.T)
    assert context.findings.numbers["cluster_sent_gb"] == pytest.approx(matrix.nbytes / 1e9, abs=0.001)
    assert not context.findings.warnings


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["scan", "reconstruction"])
def test_a_dask_worker_dies(site, radial_messages, local_images, moment):
    dask, server = site
    dask.fill()

    def session():
        yield from frames(mrd.ConfigName("symphonic"), radial_messages[:40])
        if moment == "scan":
            dask.kill(dask.workers[0].pid)
        yield from frames(radial_messages[40:])
        if moment == "reconstruction":
            # A stopped worker keeps whatever it is given, so it is sure to die holding a job.
            for pid in pids.values():
                os.kill(pid, signal.SIGSTOP)

    with ThreadPoolExecutor(1) as pool:
        pids = dask.client.run(os.getpid)
        replies = pool.submit(lambda: list(exchange("127.0.0.1", server.port, session())))
        if moment == "reconstruction":
            busy = until(lambda: next((address for address, jobs in dask.client.processing().items() if jobs), None))
            dask.kill(pids.pop(busy))
            os.kill(*pids.values(), signal.SIGCONT)
        messages = replies.result()
    assert np.array_equal([m.pixels for m in messages if isinstance(m, mrd.Image)], local_images)
    assert not [m for m in messages if isinstance(m, mrd.Text) and "runs on the server" in m.text]


def test_a_cohort_loses_nothing_with_a_worker(site, tmp_path):
    (dask := site[0]).fill()
    for path in (scans := [tmp_path / f"{name}.h5" for name in "abc"]):
        write_scan(path, plain_scan())
    for pid in (pids := dask.client.run(os.getpid)).values():
        os.kill(pid, signal.SIGSTOP)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(stillheart, "recon", *scans, "-o", tmp_path / "study", "--scheduler", dask.address)
        dask.kill(pids.pop(until(lambda: next((own for own, jobs in dask.client.processing().items() if jobs), None))))
        os.kill(*pids.values(), signal.SIGCONT)
        assert "WARNING" not in run.result().stderr
    expected = reconstruct(plain_scan()).images[0].pixels
    for name in "abc":
        assert np.array_equal(read_stored(tmp_path / "study" / name / "images.h5").pixels, expected)


def held(gate, gigabytes):
    step = {"gated": {"gate": str(gate), "gigabytes": gigabytes}}
    return mrd.ConfigText(f"[buffer, {json.dumps(step)}, {PLAIN_STEPS}]")


@pytest.mark.parametrize("is_lost", [False, True], ids=["by a worker", "by the server when that worker dies"])
def test_a_scan_that_overflows_the_memory_is_reconstructed(site, tmp_path, is_lost):
    (dask, server), first, second = site, tmp_path / "first", tmp_path / "second"
    dask.fill()
    with ThreadPoolExecutor(2) as pool:
        try:
            running = pool.submit(talk, server.port, held(first, 3), plain_scan())
            until(lambda: list(tmp_path.glob("first.reached.*")))
            overflowing = pool.submit(talk, server.port, held(second, 3), plain_scan())
            pid = int(until(lambda: list(tmp_path.glob("second.reached.*")))[0].suffix[1:])
            assert pid in {worker.pid for worker in dask.workers}
            if is_lost:
                dask.kill(pid)
                first.touch()
            second.touch()
            reply = overflowing.result(60)
            assert is_lost or not running.done()
        finally:
            first.touch()
            second.touch()
    assert np.array_equal(reply.images[0].pixels, running.result().images[0].pixels)
    assert ("its worker was lost" in reply.text) == is_lost
    scan = until(lambda: next((own for own in Spool(server.state_dir).scans()[-1:] if own.record.delivered), None))
    assert np.array_equal(read_stored(scan.images_path).pixels, reply.images[0].pixels)
    assert not scan.overflow_path.exists()


def test_a_worker_without_the_state_folder_takes_no_scan(tmp_path):
    with pytest.raises(cluster_link.Unfit, match="mount it there"):
        overflow._reconstruct(StoredScan(tmp_path / "elsewhere", None), 100, Settings(), [], False)


def test_compose_starts_the_documented_commands():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    for role, flags in DOCUMENTED.items():
        assert [word for word in services[role]["entrypoint"].split() if "://" not in word] == ["dask", role, *flags]


def fallen_back(dask, function, *arguments):
    """The result and the warning."""
    warnings = []
    return *cluster.map_on_cluster(
        dask.address, function, [arguments], lambda _, text: warnings.append(text)
    ), *warnings


def test_a_job_of_over_4_gib_runs_here(site):
    length, warning = fallen_back(site[0], len, np.zeros(2**32 + 1, np.uint8))
    assert (length, "4.0 GiB" in warning) == (2**32 + 1, True)


def test_workers_of_another_version_get_no_job(site, monkeypatch):
    site[0].fill()
    assert fallen_back(site[0], abs, -1) == (1,)
    monkeypatch.setattr(cluster_link, "source_digest", lambda: "another")
    assert "another version" in fallen_back(site[0], abs, -1)[1]


def test_workers_that_pause_for_memory_leave_the_job_to_the_server(site, monkeypatch):
    async def limit_memory(size_bytes, dask_worker):
        dask_worker.memory_manager.memory_limit = size_bytes
        await dask_worker.memory_manager.memory_monitor(dask_worker)

    (dask := site[0]).fill()
    monkeypatch.setattr(cluster_link, "_WITHOUT_WORKERS_S", 1)
    dask.client.run(limit_memory, 10**6)
    try:
        until(lambda: not dask.client.sync(dask.client.scheduler.ncores_running))
        assert "--memory-limit 0" in fallen_back(dask, abs, -1)[1]
    finally:
        dask.client.run(limit_memory, 10**12)


@pytest.mark.parametrize("fate", [signal.SIGSTOP, signal.SIGKILL], ids=["stalls", "dies"])
def test_the_scheduler_is_lost_in_mid_job(site, monkeypatch, fate):
    """The last to use the cluster."""
    (dask := site[0]).fill()
    monkeypatch.setattr(cluster_link, "_ANSWER_S", 2)
    context, strikes = Context(None, Settings(), print, Findings("own")), [fate]

    def strike(turn):
        if turn == 2 and strikes:
            dask.scheduler.send_signal(strikes.pop())

    found = list(split_on_cluster(dask.address, products, (np.eye(4), strike), context))
    dask.scheduler.send_signal(signal.SIGCONT)
    assert np.array_equal(found, -np.eye(4))
    assert "runs on the server" in context.findings.warnings[0]


def test_without_a_scheduler_the_job_runs_here(monkeypatch, free_port):
    monkeypatch.setattr(cluster_link, "_ANSWER_S", 0.5)
    warnings = []
    assert list(
        cluster.map_on_cluster(
            f"tcp://127.0.0.1:{free_port}", abs, [(-1,), (-2,)], lambda _, text: warnings.append(text)
        )
    ) == [1, 2]
    assert "runs on the server" in warnings[0]
    context = Context(None, Settings(), print, Findings("own"))
    found = split_on_cluster(f"tcp://127.0.0.1:{free_port}", products, (np.eye(4), abs), context)
    assert np.array_equal(list(found), -np.eye(4))
    assert "runs on the server" in context.findings.warnings[0]


@pytest.mark.parametrize("name", ["chain/solver.py", "recon/still.py", "gadgets/gridding.py", ".onnx"])
def test_the_check_for_equal_code_covers_all_that_a_job_may_run(name, monkeypatch):
    usual, read = cluster_link.source_digest(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b" " * str(path).endswith(name))
    assert cluster_link.source_digest.__wrapped__() != usual
