"""The digests of a site's own gadgets, which a stored chain carries as comments."""

import re
from collections.abc import Iterable
from pathlib import Path

from stillheart.provenance import content_digest

_LINE = re.compile(r"^# site code: (.+) ([0-9a-f]{16})$", re.MULTILINE)


def site_code(gadget_files: Iterable[Path]) -> dict[str, str]:
    """By name: these files, and those beside them that they import."""
    due, found = list(gadget_files), dict[str, str]()
    for path in due:
        found[path.name] = str(content_digest(path))[:16]
        lines = re.findall(rb"^\s*(?:from|import) .*", path.read_bytes(), re.MULTILINE)
        named = {path.with_name(f"{word.decode()}.py") for word in re.findall(rb"\w{1,100}", b" ".join(lines))}
        due += sorted(own for own in named if own.is_file() and own not in due)
    return found


def as_comments(digests: dict[str, str]) -> str:
    return "".join(f"# site code: {name} {digest}\n" for name, digest in digests.items() if name.isprintable())


def changed_since(stored_yaml: str, digests: dict[str, str]) -> list[str]:
    """Return the names of the files that are no longer what they were."""
    return [name for name, digest in _LINE.findall(stored_yaml) if digests.get(name) != digest]
