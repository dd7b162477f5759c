"""`fuzz.py PARSER FOLDER [SECONDS]`: fuzz one of `parsers.py` with coverage guidance, for that much processor time.

FOLDER keeps the corpus, and in `found/` the smallest input for each place that raised the wrong exception.
"""

import os
import random
import re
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
    if path.parent.name not in ("mrd", "engine", "acquisition", "chain") or "@kernel" in path.read_text()
]
sys.path.append(str(ROOT / "tests"))
with atheris.instrument_imports(include=["stillheart", "yaml"], exclude=numerical):
    import parsers

    from stillheart.errors import StillheartError

XML_PARTS, YAML_PARTS = [rb"(?<=>)[^<>]*(?=</)", rb"<(\w+)>.*?</\1>"], [rb"[\w.+-]+", rb".*\n"]
AWKWARD = [
    *(b"0", b"1", b"2", b"-1", b"0.5", b"1e-30", b"1e30", b"1e308", b"nan", b".inf", b"65536", b"9" * 30),
    *(b"", b"null", b"true", b"[]", b"{}", b"[[1]]", b"{a: b}", b"2026-13-45", b"25:61:61", b"a.b", b"a\\b"),
    *(b"x" * 300, "\u00b2\u0663\U0001fac0".encode()),
]


def mutate_words(data, most_bytes, seed):
    """Most changes of a byte only break a text's syntax, so every other change is of a value, a word or an element."""
    chance = random.Random(seed)
    pattern = chance.choice(XML_PARTS if data[:1] == b"<" else YAML_PARTS)
    found = list(re.finditer(pattern, data[chance.randrange(len(data) + 1) * chance.randrange(2) :]))
    if not found or chance.randrange(2):
        return atheris.Mutate(data, most_bytes)
    chosen = chance.choice(found)
    start = len(data) - len(chosen.string) + chosen.start()
    new = chance.choice([chance.choice(AWKWARD), chance.choice(found)[0]])
    return (data[:start] + new + data[start + len(chosen[0]) :])[:most_bytes]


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
    flags = [__file__, str(corpus), "-max_len=8192", "-seed=1", f"-artifact_prefix={found}/{name}-"]
    flags.append("-report_slow_units=600")  # it goes by the clock, which a busy machine fools
    atheris.Setup(flags, attempt, **({"custom_mutator": mutate_words} if name in ("headers", "chains") else {}))
    atheris.Fuzz()


main(*sys.argv[1:])
