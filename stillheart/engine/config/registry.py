"""Finding gadgets by name: entry points, and files in the operator's gadget folders."""

import functools
import importlib.util
import sys
from collections.abc import Iterable
from importlib.machinery import SourceFileLoader
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from stillheart.chain.gadget import Gadget
from stillheart.errors import StillheartError, did_you_mean

ENTRY_POINT_GROUP = "stillheart.gadgets"


def gadget_names(gadget_dirs: Iterable[Path] = ()) -> list[str]:
    return sorted({*_entry_points(), *gadget_files(gadget_dirs)})


def find_gadget(name: str, gadget_dirs: Iterable[Path] = ()) -> type[Gadget]:
    """A file `NAME.py` in a gadget folder wins over an entry point of that name."""
    files = gadget_files(gadget_dirs)
    if name not in files and name not in _entry_points():
        raise StillheartError(f"there is no gadget {name[:60]!r}{did_you_mean(name, gadget_names(gadget_dirs))}")
    try:
        found = _load_file(files[name]) if name in files else _entry_points()[name].load()
    except StillheartError:
        raise
    except Exception as error:
        raise StillheartError(f"the gadget {name!r} failed to load: {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Gadget)):
        raise StillheartError(f"the entry point {name!r} is not a subclass of stillheart.chain.Gadget")
    return found


@functools.cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def gadget_files(gadget_dirs: Iterable[Path]) -> dict[str, Path]:
    return {path.stem: path for folder in gadget_dirs for path in sorted(folder.glob("[!_.]*.[pP][yY]"))}


@functools.cache
def _load_file(path: Path) -> type[Gadget]:
    name = f"stillheart_site_gadget_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path, loader=SourceFileLoader(name, str(path)))
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that a module beside the gadget hides no other
    spec.loader.exec_module(module)
    classes = [value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Gadget)]
    own = [found for found in classes if found.__module__ == spec.name]
    if len(own) != 1:
        raise StillheartError(f"{path.name} must define exactly one Gadget class, not {len(own)}")
    return own[0]
