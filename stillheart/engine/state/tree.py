"""Items as trees of HDF5 groups and arrays. Axes, units and descriptions come from the items' own fields."""

import ast
import dataclasses
import enum
import functools
import inspect
import itertools
import re
import sys
import textwrap
from typing import Any

import h5py
import numpy as np

from stillheart.chain import Pause, Scan, Selection, Whitened
from stillheart.errors import StillheartError
from stillheart.kernels.rows import ChosenRows, Rows
from stillheart.mrd import limits
from stillheart.mrd.messages import Readouts

_PLAIN: dict[str, type] = {kind.__name__: kind for kind in (bool, int, float, complex, str)}
_UNITS = {"mm": "mm", "s": "s", "ms": "ms", "hz": "Hz", "ml": "ml"}
_ROWS_AT_ONCE = 2048
_PACKAGES = tuple(
    f"stillheart.{name}"
    for name in ("acquisition", "anatomy", "chain", "encoding", "engine", "findings", "motion", "mrd", "recon")
)


class Writer:
    """What several items share, such as a scan's data, is stored once and linked."""

    def __init__(self) -> None:
        self._written: dict[int, tuple[object, Any]] = {}

    def write(self, parent: Any, name: str, value: Any) -> Any:
        """Return the node."""
        if id(value) in self._written:
            parent[name] = self._written[id(value)][1]
            return parent[name]
        kind, node = self._node(parent, name, value)
        node.attrs["type"] = kind
        if isinstance(value, Rows | Scan | Selection):
            self._written[id(value)] = value, node
        return node

    def _node(self, parent: Any, name: str, value: Any) -> tuple[str, Any]:
        if isinstance(value, Rows | ChosenRows):
            node = parent.create_dataset(name, value.shape, value[:1].dtype)
            for start in range(0, len(value) if node.size else 0, _ROWS_AT_ONCE):
                node[start : start + _ROWS_AT_ONCE] = value[start : start + _ROWS_AT_ONCE]
            return "rows", node
        if isinstance(value, np.ndarray | np.generic) and not isinstance(value, str):
            return "array" if isinstance(value, np.ndarray) else "scalar", parent.create_dataset(name, data=value)
        if isinstance(value, enum.Enum):
            return _name_of(type(value)), parent.create_dataset(name, data=value.value)
        if isinstance(value, str) or type(value) in _PLAIN.values():
            return type(value).__name__.rstrip("_"), parent.create_dataset(
                name, data=str(value) if isinstance(value, str) else value
            )
        if type(value) in (list, tuple) and len({*map(type, value)}) == 1 and type(value[0]) in (int, float):
            return type(value).__name__, parent.create_dataset(name, data=value)
        if value is None or type(value) in (list, tuple, dict):
            node, width = parent.create_group(name), len(str(len(value or ())))
            for number, own in enumerate(value.items() if isinstance(value, dict) else value or ()):
                self.write(node, f"{number:0{width}}", own)
            return type(value).__name__, node
        return self._item(parent.create_group(name), value[:] if isinstance(value, Readouts) else value)

    def _item(self, node: Any, item: Any) -> tuple[str, Any]:
        if not _is_an_item(type(item)):
            raise StillheartError(f"a {type(item).__name__} cannot be saved: make it a dataclass of arrays and numbers")
        for name, value in (item.__getstate__() or {}).items():
            _describe(self.write(node, name, value), name, _descriptions(item.__class__).get(name, ""))
        return _name_of(type(item)), node


class Reader:
    def __init__(self) -> None:
        self._read: dict[Any, object] = {}

    def read(self, node: Any) -> Any:
        if node.id not in self._read:
            self._read[node.id] = self._value(node, node.attrs["type"])
        return self._read[node.id]

    def _value(self, node: Any, kind: str) -> Any:
        if isinstance(node, h5py.Dataset):
            limits.as_claimed(
                f"{node.file.filename}: {node.name}", node.nbytes, node.file.id.get_filesize(), bool(node.compression)
            )
            if kind in ("array", "scalar", "rows"):
                return Rows([node[...]]) if kind == "rows" else node[...] if kind == "array" else node[()]
            value = node.asstr()[()] if kind == "str" else node[()].tolist()
            return (_PLAIN.get(kind) or {"list": list, "tuple": tuple}.get(kind) or _type_named(kind))(value)
        parts = {name: self.read(node[name]) for name in sorted(node)}
        if kind in ("NoneType", "list", "tuple", "dict"):
            return None if kind == "NoneType" else {"list": list, "tuple": tuple, "dict": dict}[kind](parts.values())
        item: Any = object.__new__(_type_named(kind))
        getattr(item, "__setstate__", vars(item).update)(parts)
        return item


def _is_an_item(kind: object) -> bool:
    return isinstance(kind, type) and (dataclasses.is_dataclass(kind) or issubclass(kind, enum.Enum | Pause | Whitened))


def _name_of(kind: type) -> str:
    """Ours go by their name alone where that is enough, so that a file outlives their move to another module."""
    return kind.__name__ if _ours().get(kind.__name__) == {kind} else f"{kind.__module__}:{kind.__name__}"


def _type_named(name: str) -> Any:
    """Nothing is imported for a file's sake."""
    module, _, own = name.rpartition(":")
    found = {getattr(sys.modules.get(module), own, None)} if module else _ours().get(own, set())
    if len(found) != 1 or not _is_an_item(kind := next(iter(found))):
        raise StillheartError(f"the state holds a {name[:80]!r}, which is unknown here; pass its --gadget-dir")
    return kind


@functools.cache
def _ours() -> dict[str, set[type]]:
    found: dict[str, set[type]] = {}
    for name, module in list(sys.modules.items()):
        for kind in filter(_is_an_item, vars(module).values()) if name.startswith(_PACKAGES) else ():
            found.setdefault(kind.__name__, set()).add(kind)
    return found


@functools.cache
def _descriptions(kind: type) -> dict[str, str]:
    """The docstring under each field."""
    found = {}
    for base in (own for own in kind.__mro__[::-1] if own.__module__.startswith("stillheart")):
        body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body  # type: ignore[attr-defined]
        for field, text in itertools.pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[ast.unparse(field.target)] = ast.literal_eval(text.value)
    return found


def _describe(node: Any, name: str, description: str) -> None:
    shape = re.search(r"\(([^()]+)\)", description)
    axes = [axis.strip() for axis in shape[1].split(",") if axis.strip()] if shape else []
    said = {"description": description, "unit": _UNITS.get(name.rpartition("_")[2])}
    said["axes"] = ", ".join(axes) * (len(axes) == getattr(node, "ndim", -1))
    node.attrs.update({key: text for key, text in said.items() if text})
