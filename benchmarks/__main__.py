"""`python -m benchmarks [NAME ...]`: run the named benchmarks, or all the timed ones. Exits 1 if a target is missed.

The name `validate` stands for all the studies of image quality.
"""

import importlib
import pkgutil
import platform
import subprocess
import sys
import time
from pathlib import Path

from stillheart.resources import reuse_freed_memory, usable_cores

_HELPERS = {"__main__", "harness", "pics_model", "yardsticks"}


def run_here(name: str) -> str | None:
    """Returns what fell short."""
    from benchmarks import harness

    print(f"\n== {name}: {usable_cores()} cores, {platform.machine()}, Python {platform.python_version()}", flush=True)
    if name.startswith("validate"):  # timed yardsticks keep the allocator that their users have
        reuse_freed_memory()
    importlib.import_module(f"benchmarks.{name}").main()
    return f"short of target: {'; '.join(harness.shortfalls)}" if harness.shortfalls else None


def run_apart(names: list[str]) -> str | None:
    """Each in a process of its own, so that none inherits another's memory or failure."""
    started = time.monotonic()
    failed = [
        name for name in names if subprocess.run([sys.executable, "-m", "benchmarks", name], check=False).returncode
    ]
    print(f"\n{len(names)} benchmarks in {(time.monotonic() - started) / 60:.0f} minutes")
    return f"failed or short of target: {', '.join(failed)}" if failed else None


known = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.name not in _HELPERS]
studies = [name for name in known if name.startswith("validate")]
chosen = [name for word in sys.argv[1:] for name in (studies if word == "validate" else [word])]
if unknown := set(chosen) - set(known):
    sys.exit(f"no benchmark {', '.join(sorted(unknown))}; there are: {', '.join(known)}")
chosen = chosen or [name for name in known if name not in studies]
sys.exit(run_here(chosen[0]) if len(chosen) == 1 else run_apart(chosen))
