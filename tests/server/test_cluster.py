import contextlib
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import frames, talk, until

from stillheart import reconstruct
from stillheart.engine import cluster
from stillheart.mrd import messages as mrd
from stillheart.mrd.client import exchange
from stillheart.server.local import local_server
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

distributed = pytest.importorskip("distributed")


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, self.workers = folder, stack, []
        self._start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "found.json")
        self.address = json.loads(
            until(lambda: (folder / "found.json").exists() and (folder / "found.json").read_text())
        )["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def fill(self):
        """Two live workers."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            self.workers.append(
                self._start(
                    "worker", self.address, "--no-nanny", "--nthreads", "1", "--dashboard-address", "127.0.0.1:0"
                )
            )
        until(
            lambda: (
                set(self.client.run(os.getpid, on_error="ignore").values()) == {worker.pid for worker in self.workers}
            )
        )

    def kill(self, pid):
        worker = next(worker for worker in self.workers if worker.pid == pid)
        worker.send_signal(signal.SIGKILL)
        worker.wait()

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        made = Cluster(tmp_path_factory.mktemp("dask"), stack)
        yield (
            made,
            stack.enter_context(
                local_server(tmp_path_factory.mktemp("state"), "--no-reports", "--scheduler", made.address)
            ),
        )


@pytest.fixture(scope="module")
def local_images(radial_messages):
    return np.array([image.pixels for image in reconstruct(radial_messages, "symphonic").images])


def test_the_three_phases_spread_over_the_workers_and_equal_the_local_ones(site, radial_messages, local_images):
    dask, server = site
    dask.fill()
    reply = talk(server.port, mrd.ConfigName("symphonic"), radial_messages)
    assert np.array_equal([image.pixels for image in reply.images], local_images)
    jobs = dask.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(jobs.values()) >= 1
    assert sum(jobs.values()) >= 4


def test_both_stages_of_a_5d_solve_run_on_the_cluster_and_equal_the_local_ones(site):
    dask, server = site
    dask.fill()
    radial_messages = list(
        Simulation(Subject(), Protocol.preset(size="tiny", matrix=(32, 32, 32), shots=300)).messages()
    )
    brief = {"binning.cardiac_bins": 4, "motion_resolved.pooled_iterations": 2, "motion_resolved.iterations": 1}
    config, choices = mrd.ConfigName("free_running_5d"), mrd.Text(json.dumps({"parameters": brief}))
    before = sum(dask.client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    reply = talk(server.port, config, radial_messages[:1], choices, radial_messages[1:])
    assert sum(dask.client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == before + 2
    local = reconstruct(radial_messages, "free_running_5d", brief)
    assert np.array_equal([image.pixels for image in reply.images], [image.pixels for image in local.images])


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


def test_without_a_scheduler_the_job_runs_here(monkeypatch, free_port):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.5)
    warnings = []
    assert list(cluster.map_on_cluster(f"tcp://127.0.0.1:{free_port}", abs, [(-1,), (-2,)], warnings.append)) == [1, 2]
    assert "runs on the server" in warnings[0]
