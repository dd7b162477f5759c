"""The HDF5 file of a stopped chain, which docs/state.md describes."""

import json
from collections.abc import Callable
from pathlib import Path

import h5py

from stillheart.chain import Scan, Selection, Volume
from stillheart.engine.config.stored_chain import StoredChain
from stillheart.engine.state.state import State
from stillheart.engine.state.tree import Reader, Writer
from stillheart.errors import StillheartError

FORMAT, FORMAT_VERSION = "stillheart state", 1


def is_state(path: Path) -> bool:
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    try:
        with h5py.File(path, "r") as file:
            return str(file.attrs.get("format")) == FORMAT
    except OSError as error:
        raise StillheartError(f"{path} cannot be read as an ISMRMRD file or a state: {error}") from None


def write_state(path: Path, state: State, source: str, made_by: dict[str, object]) -> None:
    with h5py.File(path, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, source=source, provenance=json.dumps(made_by))
        writer = Writer()
        for name, value in vars(state).items():
            writer.write(file, name, value)
        for name, item in zip(sorted(file["items"]), state.items, strict=True):
            for kind in (kind for kind in (Scan, Selection, Volume) if isinstance(item, kind)):
                file.pop(kind.__name__.lower(), None)
                file[kind.__name__.lower()] = h5py.SoftLink(f"/items/{name}")


def read_state(path: Path, load_gadgets: Callable[[StoredChain], object]) -> tuple[str, State]:
    """With its scan's identity. `load_gadgets` gets the chain first, since a site's may have their own item types."""
    try:
        with h5py.File(path, "r") as file:
            if (version := file.attrs["format_version"]) != FORMAT_VERSION:
                raise StillheartError(f"{path} has format version {version}, which needs a later Stillheart")
            reader = Reader()
            load_gadgets(reader.read(file["chain"]))
            return str(file.attrs["source"]), State(
                **{name: reader.read(file[name]) for name in State.__dataclass_fields__}
            )
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise StillheartError(f"{path} is a damaged state: {error}") from None
