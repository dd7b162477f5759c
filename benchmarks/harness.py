"""Full-size scans, a server to stream them to, and a way to state results."""

import contextlib
import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import psutil
from matplotlib.image import imsave

from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.client import at_scanner_pace, exchange
from stillheart.mrd.encode import encode, encode_one
from stillheart.mrd.files import read_frames, write_scan
from stillheart.mrd.framing import Frame
from stillheart.server.local import LocalServer, local_server
from stillheart.simulation.protocol import Protocol, Sequence
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

SCRATCH = Path(os.environ.get("STILLHEART_BENCHMARK_DIR") or Path(tempfile.gettempdir(), "stillheart-benchmarks"))
shortfalls: list[str] = []


def state(what: str, value: float | np.floating, at_most: float | None = None, at_least: float | None = None) -> None:
    """Print a figure beside its target, and remember if it misses."""
    missed = (at_most is not None and not value <= at_most) or (at_least is not None and not value >= at_least)
    target = "".join(f" ({word} {x:g})" for word, x in (("at most", at_most), ("at least", at_least)) if x is not None)
    print(f"{what}: {value:.3g}{target}{' FALLS SHORT' if missed else ''}", flush=True)
    shortfalls.extend([what] if missed else [])


def timed(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def full_size(sequence: Sequence = "free_running", adult: bool = False, **changes: object) -> Simulation:
    return Simulation(Subject(anatomy="adult" if adult else "phantom"), Protocol.preset(sequence, "full", **changes))


def radial_adult(coils: int = 8) -> Simulation:
    """As a Siemens scanner sends it. More than eight coils are compressed as they come, and change no wait."""
    return full_size(adult=True, dialect="siemens", coils=coils)


def picture(name: str, volumes: list[np.ndarray]) -> None:
    """Keep the middle planes of (z, y, x) volumes as a PNG in the scratch folder, to be looked at."""
    rows = [np.hstack([np.take(v, v.shape[axis] // 2, axis) for v in volumes]) for axis in (0, 1)]
    sheet = np.vstack(rows)
    imsave(SCRATCH / f"{name}.png", sheet, cmap="gray", vmax=float(np.percentile(sheet, 99.8)))


def scan_file(simulation: Simulation) -> Path:
    """Simulated once, and kept in the scratch folder."""
    path = SCRATCH / f"{simulation.protocol.sequence}-{simulation.identity[:8]}.mrd"
    if not path.exists():
        SCRATCH.mkdir(parents=True, exist_ok=True)
        write_scan(path, simulation.messages())
    return path


@contextlib.contextmanager
def server(*arguments: str) -> Iterator[LocalServer]:
    SCRATCH.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=SCRATCH) as folder, local_server(Path(folder), *arguments) as running:
        yield running


@dataclass
class Run:
    ingest: float = 0
    """The scan's length over the time that sending took."""
    longest_hold_s: float = 0
    """The most that one readout waited for the server."""
    wait_s: float = 0
    """From the last readout to the server's close."""
    total_s: float = 0
    """From the first readout."""
    waits_s: dict[str, float] = field(default_factory=dict)
    """To the last image of each series."""
    peak_gb: float = 0
    """Resident memory, summed over the server's processes."""
    worker_gb: float = 0
    """That of the largest, which is what a chain plans for."""
    planned_gb: float = 0
    user_s: float = 0
    """Core-seconds in the server's own code."""
    kernel_s: float = 0
    """Core-seconds in the kernel on its behalf."""
    images: list[mrd.Image] = field(default_factory=list)

    def state(self, chain: str, floor_s: float, most_floors: float | None = None) -> None:
        state(f"{chain}: ingest over the scanner's rate", self.ingest)
        state(f"{chain}: wait, s", self.wait_s)
        state(f"{chain}: wait over the floor", self.wait_s / floor_s, most_floors)
        state(f"{chain}: peak memory, GB", self.peak_gb, at_most=8)
        state(f"{chain}: core-seconds", self.user_s + self.kernel_s)
        state(f"{chain}: of those, in the kernel", self.kernel_s)
        self.state_plan(chain)

    def state_plan(self, chain: str) -> None:
        what = f"{chain}: planned memory over the worker's peak of {self.worker_gb:.2f} GB"
        state(what, self.planned_gb / self.worker_gb, at_most=1.2, at_least=0.8)

    def named(self, word: str) -> mrd.Image:
        return next(image for image in self.images if word in image.meta["SeriesDescription"])


def stream(
    simulation: Simulation,
    chain: str,
    pace: float | None = None,
    *arguments: str,
    unpaced_share: float = 0,
    keeps_pixels: Callable[[mrd.Image], bool] = lambda _: True,
) -> Run:
    """`send` the scan to a fresh server with these arguments, and watch that server."""
    run = Run()
    scan_file(simulation)
    with server("--no-reports", *arguments) as running, _watching(running, run):
        send(running, simulation, chain, pace, unpaced_share, keeps_pixels, run)
        run.planned_gb = running.events("memory planned")[-1]["bytes"] / 1e9
    return run


def send(
    running: LocalServer, simulation: Simulation, chain: str, pace: float | None = None, unpaced_share: float = 0,
    keeps_pixels: Callable[[mrd.Image], bool] = lambda _: True, run: Run | None = None,
) -> Run:  # fmt: skip
    """At `pace` times the scanner's, or else as fast as it is taken.

    With `unpaced_share`, that much goes first without a pace, and it alone gives the ingest rate.
    """
    run, path, sent_at = run or Run(), scan_file(simulation), list[float]()
    hurried = int(unpaced_share * len(simulation.times_s))

    def frames(source: Iterator[Frame]) -> Iterator[Frame]:
        yield encode_one(mrd.ConfigName(chain))
        for frame in itertools.chain(
            itertools.islice(source, hurried), at_scanner_pace(source, pace) if pace else source
        ):
            offered = time.perf_counter()
            yield frame
            sent_at.append(time.perf_counter())
            run.longest_hold_s = max(run.longest_hold_s, sent_at[-1] - offered)

    if simulation.has_noise_dependency:
        noise = [mrd.ConfigName("default_measurement_dependencies"), *simulation.noise_messages()]
        list(exchange("127.0.0.1", running.port, encode(noise)))
    for message in exchange("127.0.0.1", running.port, frames(iter(read_frames(path)))):
        if isinstance(message, mrd.Image):
            run.images.append(message if keeps_pixels(message) else replace(message, pixels=np.zeros((1, 1, 1, 1))))
            run.waits_s[message.description] = time.perf_counter() - sent_at[-1]
        elif isinstance(message, mrd.Text) and message.text.startswith("ERROR"):
            raise StillheartError(message.text)
    run.wait_s, run.total_s = time.perf_counter() - sent_at[-1], time.perf_counter() - sent_at[0]
    run.ingest = float(simulation.times_s[hurried - 1]) / (sent_at[hurried - 1] - sent_at[0])
    return run


@contextlib.contextmanager
def _watching(running: LocalServer, run: Run) -> Iterator[None]:
    root, done = psutil.Process(running.process.pid), threading.Event()

    def family() -> list[psutil.Process]:
        return [root, *root.children(recursive=True)]

    def core_seconds() -> np.ndarray:
        """User and kernel. A worker that has ended is counted among its parent's children."""
        while True:
            with contextlib.suppress(psutil.NoSuchProcess):
                return np.reshape([process.cpu_times()[:4] for process in family()], (-1, 2)).sum(0)

    def watch() -> None:
        while not done.wait(0.1):
            with contextlib.suppress(psutil.Error):
                sizes_gb = [process.memory_info().rss / 1e9 for process in family()]
                run.peak_gb, run.worker_gb = max(run.peak_gb, sum(sizes_gb)), max(run.worker_gb, *sizes_gb)

    before = core_seconds()
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    run.user_s, run.kernel_s = core_seconds() - before
