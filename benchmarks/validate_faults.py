"""Two hundred seeded faults, each at a random moment of a session: nothing stored is lost, and no image changes.

The disk is a small tmpfs where that can be mounted. Elsewhere a limit on the server's files stands in for a full one.
"""

import collections
import contextlib
import os
import random
import resource
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import distributed
import numpy as np

from benchmarks.harness import SCRATCH, state
from stillheart import StillheartError, reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.encode import CLOSE_FRAME, encode
from stillheart.mrd.files import read_frames, read_images
from stillheart.mrd.framing import FrameReader
from stillheart.server.local import LocalServer, local_server
from stillheart.server.spool import Spool, StoredScan
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

Found = TypeVar("Found")
_FAULTS = {"client": 65, "worker": 65, "disk": 46, "server": 12, "dask worker": 12}  # the last two are slow to restart
_CHAIN, _PIECES, _SENDING_S = "all_data", 40, 0.2


def until(condition: Callable[[], Found | None]) -> Found:
    deadline = time.monotonic() + 120
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.01)
    return found


class Site:
    """A server on a disk of its own, and at times a Dask worker."""

    def __init__(self, folder: Path, is_own_disk: bool, scheduler: str | None) -> None:
        self.folder, self.is_own_disk, self.scheduler, self.spool = folder, is_own_disk, scheduler, Spool(folder)
        self.stack = contextlib.ExitStack()
        self.dask: subprocess.Popen[bytes] | None = None
        self.start()

    def start(self) -> None:
        if self.scheduler:
            self.start_dask()
        flags = ["--no-reports", *(["--scheduler", self.scheduler] if self.scheduler else [])]
        self.server: LocalServer = self.stack.enter_context(local_server(self.folder, *flags))

    def start_dask(self) -> None:
        flags = (
            "--nthreads 1 --memory-limit 0 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        )
        command = [sys.executable, "-m", "dask", "worker", str(self.scheduler), *flags.split()]
        self.dask = self.stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        self.stack.callback(self.dask.kill)

    def strike(self, fault: str, link: socket.socket) -> None:
        if fault == "client":
            link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            link.shutdown(socket.SHUT_RDWR)
        elif fault == "worker":
            with contextlib.suppress(ProcessLookupError):
                os.kill(until(lambda: self.server.events("worker started"))[-1]["pid"], signal.SIGKILL)
        elif fault == "server":
            self.server.process.kill()
            self.server.process.wait()
            self.start()
        elif self.dask:
            self.dask.kill()
            self.start_dask()
        elif self.is_own_disk:
            with contextlib.suppress(OSError), (self.folder / "ballast").open("wb", 0) as file:
                while file.write(bytes(1 << 20)):
                    pass
        else:
            resource.prlimit(self.server.process.pid, resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))

    def recover(self) -> None:
        (self.folder / "ballast").unlink(missing_ok=True)
        resource.prlimit(self.server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        for scan in self.spool.scans():
            scan.remove()
        self.server.log.clear()


def session(
    site: Site, sent: bytes, fault: str | None, moment_s: float
) -> tuple[StoredScan, int, list[mrd.Image], float]:
    """The stored scan, the bytes that it had when the fault struck, the client's images, and the session's seconds."""
    images, started = list[mrd.Image](), time.monotonic()
    with socket.create_connection(("127.0.0.1", site.server.port), 120) as link:

        def client() -> None:
            with contextlib.suppress(OSError, StillheartError):
                for piece in np.array_split(np.frombuffer(sent, np.uint8), _PIECES):
                    link.sendall(piece.tobytes())
                    time.sleep(_SENDING_S / _PIECES)
                images.extend(m for m in decode(FrameReader(link.recv_into)) if isinstance(m, mrd.Image))

        (talking := threading.Thread(target=client)).start()
        scan = until(lambda: next((s for s in site.spool.scans() if s.size_bytes > 20_000), None))
        time.sleep(moment_s)
        had_bytes = scan.raw_path.stat().st_size
        if fault:
            site.strike(fault, link)
        talking.join()
    seconds = time.monotonic() - started
    until(lambda: site.server.events("scan ended") or (fault == "server" and site.spool.scans()[0].record.is_finished))
    return scan, had_bytes, images, seconds


def harm(fault: str, scan: StoredScan, had_bytes: int, images: list[mrd.Image], sent: bytes, whole: np.ndarray) -> str:
    stored = b"".join(map(bytes, read_frames(scan.raw_path))).removesuffix(CLOSE_FRAME)
    longest = max(len(frame) for frame in read_frames(scan.raw_path))
    if not sent.startswith(stored) or len(stored) <= had_bytes - longest:
        return "stored messages were lost"
    is_cut = len(stored) < len(sent) - len(CLOSE_FRAME)
    if fault in ("client", "server"):
        if not any(isinstance(m, mrd.Readouts) and m.is_imaging for m in decode(read_frames(scan.raw_path))):
            return "noise alone gave an image" if scan.record.images else ""
        expected = reconstruct(scan.raw_path, _CHAIN, progress=False).images[0].pixels if is_cut else whole
        right = [np.array_equal(image.pixels, expected) for image in read_images(scan.images_path)] == [True]
        return "" if right else "the stored image differs"
    if is_cut and fault != "disk":
        return "the scan was not stored whole"
    return "" if [np.array_equal(image.pixels, whole) for image in images] == [True] else "the client's image differs"


@contextlib.contextmanager
def disk() -> Iterator[tuple[Path, bool]]:
    SCRATCH.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=SCRATCH) as folder:
        mounting = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", folder], capture_output=True)
        try:
            yield Path(folder), not mounting.returncode
        finally:
            subprocess.run(["umount", folder], capture_output=True)


def main() -> None:
    protocol = Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=144)
    messages = list(Simulation(Subject(), protocol).messages())
    sent, whole = b"".join(encode([mrd.ConfigName(_CHAIN), *messages])), reconstruct(messages, _CHAIN).images[0].pixels
    chance, harms, in_flight = random.Random(0), list[str](), collections.Counter[str]()
    cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, disk() as (folder, is_own_disk):
        for scheduler in (None, cluster.scheduler_address):
            site = Site(folder, is_own_disk, scheduler)
            faults = [
                f for f, count in _FAULTS.items() if (f == "dask worker") == bool(scheduler) for _ in range(count)
            ]
            with site.stack:
                for _ in range(2):
                    length_s = session(site, sent, None, 0)[3]
                    site.recover()
                for fault in chance.sample(faults, len(faults)):
                    scan, had_bytes, images, _ = session(site, sent, fault, chance.uniform(0, length_s))
                    in_flight[fault] += had_bytes < len(sent)
                    if found := harm(fault, scan, had_bytes, images, sent, whole):
                        harms.append(found)
                        print(f"  {fault}: {found}; {[entry['event'] for entry in site.server.log]}", flush=True)
                    site.recover()
    print(f"  faults: {_FAULTS}; of those, while data arrived: {dict(in_flight)}; a real full disk: {is_own_disk}")
    state(f"of {sum(_FAULTS.values())} faults, those that did harm", len(harms), at_most=0)
