"""The server over time: its first scan, two hundred mixed sessions, and a scan ten times the usual length."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

from benchmarks.harness import server, state, stream, timed
from stillheart import reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.client import exchange
from stillheart.mrd.encode import encode, encode_one
from stillheart.server.spool import Spool
from stillheart.simulation.protocol import Protocol, Sequence
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

_SESSIONS, _AT_ONCE, _ROUNDS = 200, 4, 5
_GOOD: list[tuple[str, Sequence]] = [
    ("simba", "free_running"),
    ("nav_rejected", "nav_gated"),
    ("all_data", "free_running"),
    ("default", "nav_gated"),
]


def soak() -> None:
    scans = {
        kind: list(Simulation(Subject(), Protocol.preset(kind, "tiny", shots=144)).messages()) for _, kind in _GOOD
    }
    references = {chain: reconstruct(scans[kind], chain).images[0].pixels for chain, kind in _GOOD}
    frames = {kind: list(encode(messages)) for kind, messages in scans.items()}
    radial, gated = frames["free_running"], frames["nav_gated"]
    bad = [
        ("nonsense", gated),
        ("simba", gated),
        ("default", gated[1:]),
        ("simba", [*radial[:300], b"\x09\x03" + bytes(9999)]),
    ]

    def session(number: int) -> bool:
        is_bad = number % 5 == 4
        chain, body = bad[number // 5 % 4] if is_bad else (_GOOD[number % 5][0], frames[_GOOD[number % 5][1]])
        replies = list(exchange("127.0.0.1", running.port, [encode_one(mrd.ConfigName(chain)), *body]))
        if is_bad:
            return isinstance(replies[-1], mrd.Text) and replies[-1].text.startswith("ERROR")
        return [
            np.array_equal(reply.pixels, references[chain]) for reply in replies if isinstance(reply, mrd.Image)
        ] == [True]

    right, levels = 0, []
    with server("--no-reports") as running, ThreadPoolExecutor(_AT_ONCE) as pool:
        root = psutil.Process(running.process.pid)
        for numbers in np.array_split(np.arange(_SESSIONS), _ROUNDS):
            right += sum(pool.map(session, numbers))
            while len(running.events("scan ended")) <= numbers[-1]:
                time.sleep(0.05)
            time.sleep(1)
            family = [root, *root.children(recursive=True)]
            levels.append((sum(p.memory_info().rss for p in family) / 1e6, sum(p.num_fds() for p in family)))
            print(
                f"  after {numbers[-1] + 1} sessions: {levels[-1][0]:.0f} MB, {levels[-1][1]} file descriptors",
                flush=True,
            )
        state("sessions with the right answer", right, at_least=_SESSIONS)
        state("scans in the spool", len(Spool(running.state_dir).scans()), at_least=_SESSIONS)
    state("memory at the end over that after the first round", levels[-1][0] / levels[0][0], at_most=1.1)
    state("file descriptors gained", levels[-1][1] - levels[0][1], at_most=0)


def scaling() -> None:
    """Six minutes and an hour, on a coarse matrix with 8 coils so that the hour fits a small disk."""
    usual, long = (
        stream(Simulation(Subject(), Protocol.preset(matrix=(32, 32, 32), shots=shots)), "simba")
        for shots in (5749, 57_490)
    )
    state("ten times the scan: user core-seconds over the usual scan's", long.user_s / usual.user_s, at_most=10)
    state("ten times the scan: kernel core-seconds over the usual scan's", long.kernel_s / usual.kernel_s)
    state("ten times the scan: peak memory over the usual scan's", long.peak_gb / usual.peak_gb, at_most=10)
    state("ten times the scan: sending and waiting over the usual scan's", long.total_s / usual.total_s, at_most=10)


def first_scan() -> None:
    frames = [encode_one(mrd.ConfigName("simba")), *encode(Simulation(Subject(), Protocol.preset()).messages())]
    with server("--no-reports") as running:
        first, *later = (timed(lambda: list(exchange("127.0.0.1", running.port, frames))) for _ in range(4))
    state("the first scan after a start over the median of the next three", first / np.median(later))


def main() -> None:
    first_scan()
    soak()
    scaling()
