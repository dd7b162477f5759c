"""`fuzz.py PARSER FOLDER [SECONDS]`: fuzz one of `parsers.py` with coverage guidance, for that much processor time.

FOLDER keeps the corpus, and in `found/` the smallest input for each place that raised the wrong exception.
"""

import os
import resource
import sys
import time
import traceback
import warnings
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[2]
MOST_BYTES = 3 << 30  # of address space, the libraries' included

# Numba cannot compile instrumented functions.
numerical = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in ROOT.glob("stillheart/**/*.py")
    if path.parent.name not in ("mrd", "engine", "acquisition", "chain")
]
sys.path.append(str(ROOT / "tests"))
with atheris.instrument_imports(include=["stillheart", "yaml"], exclude=numerical):
    import parsers

    from stillheart.errors import StillheartError


def main(name, folder, seconds="600"):
    corpus, found, runs, started = Path(folder, name), Path(folder, "found"), 0, time.process_time()
    for made in (corpus, found):
        made.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(parsers.seeds(name)):
        (corpus / f"seed-{number}").write_bytes(seed)

    def attempt(data):
        nonlocal runs
        runs += 1
        try:
            parsers.PARSERS[name](data)
        except StillheartError:
            pass
        except Exception as error:
            place = [frame for frame in traceback.extract_tb(error.__traceback__) if str(ROOT) in frame.filename][-1]
            path = found / f"{name}-{Path(place.filename).stem}-{place.name}-{type(error).__name__}"
            if not path.exists() or path.stat().st_size > len(data):
                path.write_bytes(data)
        if time.process_time() - started > float(seconds):
            faults = len(list(found.glob(f"{name}-*")))
            print(f"{name}: {runs} inputs in {seconds} s; {faults} fault(s) in {found}", flush=True)
            os._exit(faults > 0)  # libFuzzer has no other way out

    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    atheris.Setup([__file__, str(corpus), "-max_len=4096", "-seed=1", f"-artifact_prefix={found}/{name}-"], attempt)
    atheris.Fuzz()


main(*sys.argv[1:])
