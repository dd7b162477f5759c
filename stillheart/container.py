"""The container's entry point: `python -m stillheart.container [COMMAND] [FLAGS]`. Without a command, it serves.

`--compile` is for the image's build, and `--health` for its health check.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

_HEALTH_URL = Path(tempfile.gettempdir(), "stillheart-health")
# The image holds kernels for these levels of x86-64. On any other processor they are compiled at the start.
_LEVELS = {
    "x86-64-v4": {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"},
    "x86-64-v3": {"avx2", "fma", "bmi2", "movbe", "f16c"},
}


def command_for(arguments: list[str], serve_flags: list[str]) -> list[str]:
    """The image's own `serve_flags` come first, so that those given win and drop none of the others."""
    if arguments[:1] == ["serve"]:
        return ["serve", *serve_flags, *arguments[1:]]
    is_bare = not arguments or (arguments[0].startswith("-") and arguments[0] not in ("-h", "--help", "--version"))
    return ["serve", *serve_flags, *arguments] if is_bare else arguments


def health_url(command: list[str]) -> str:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--http-host", default="127.0.0.1")
    parser.add_argument("--http-port")
    given = parser.parse_known_args(command)[0]
    return f"http://{given.http_host.replace('0.0.0.0', '127.0.0.1')}:{given.http_port}/health"


def _for_level(level: str) -> dict[str, str]:
    return {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": ""}


def _compile() -> None:
    code = "import stillheart.server.warm, stillheart.cli, stillheart.server.server, stillheart.report.page"
    levels = _LEVELS if os.uname().machine == "x86_64" else ()
    jobs = [_for_level(level) | {"NUMBA_CACHE_DIR": f"{os.environ['NUMBA_CACHE_DIR']}/{level}"} for level in levels]
    compiling = [subprocess.Popen([sys.executable, "-c", code], env=os.environ | own) for own in jobs]
    sys.exit(max((process.wait() for process in compiling), default=0))


def main(arguments: list[str]) -> None:
    if arguments == ["--compile"]:
        _compile()
    if arguments == ["--health"]:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(_HEALTH_URL.read_text(), timeout=5).close()
        return
    abilities = set(Path("/proc/cpuinfo").read_text().split())
    if level := next((level for level, needed in _LEVELS.items() if needed <= abilities), None):
        os.environ.update(_for_level(level), NUMBA_CACHE_DIR=f"{os.environ['NUMBA_CACHE_DIR']}/{level}")
    command = command_for(arguments, os.environ.get("STILLHEART_SERVE_FLAGS", "").split())
    if command[0] == "serve":
        with contextlib.suppress(OSError):  # a read-only container still serves
            _HEALTH_URL.write_text(health_url(command))
    os.execv(sys.executable, [sys.executable, "-P", "-m", "stillheart", *command])


if __name__ == "__main__":
    main(sys.argv[1:])
