"""A server of one's own on loopback, for the demo, the benchmarks and the tests."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stillheart.errors import StillheartError


@dataclass
class LocalServer:
    process: "subprocess.Popen[str]"
    state_dir: Path
    log: list[dict[str, Any]] = field(default_factory=list)
    port: int = 0
    http_port: int | None = None

    def events(self, name: str) -> list[dict[str, Any]]:
        return [entry for entry in self.log if entry["event"] == name]


@contextlib.contextmanager
def local_server(state_dir: Path, *arguments: str, stop_within_s: float | None = 60) -> Iterator[LocalServer]:
    """Run `stillheart serve ARGUMENTS` on a free port, and stop it afterwards.

    It is killed if it takes over `stop_within_s` to finish its scans and reports, unless that is None.
    """
    command = [sys.executable, "-P", "-m", "stillheart", "serve", "--port", "0", *arguments]
    environment = os.environ | {"STILLHEART_STATE_DIR": str(state_dir)}
    server = LocalServer(subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True), state_dir)
    ready = threading.Event()

    def follow_log() -> None:
        assert server.process.stderr is not None
        with server.process.stderr as lines:
            for line in lines:
                try:
                    entry = dict(json.loads(line))
                except (ValueError, TypeError):
                    entry = {"event": line.rstrip()}
                server.log.append(entry)
                if entry["event"] == "listening":
                    server.port, server.http_port = entry["port"], entry["http_port"]
                    ready.set()
        ready.set()

    threading.Thread(target=follow_log, daemon=True).start()
    try:
        ready.wait()
        if not server.port:
            raise StillheartError(
                f"the server did not start: {server.log[-1]['event'] if server.log else 'no message'}"
            )
        yield server
    finally:
        server.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.process.wait(stop_within_s)
        server.process.kill()
        server.process.wait()
