"""What made a result: the build, its models, and the input."""

import functools
import hashlib
from collections.abc import Container, Mapping
from importlib import resources
from pathlib import Path

from stillheart import __version__


@functools.cache
def source_digest() -> str:
    """Of all our code, chains and models. It tells apart even two commits of one version, whose images might differ."""
    digests = {}
    for package in ("stillheart", "stillheart.gadgets", "stillheart.configs"):  # a checkout keeps the last two apart
        folder = Path(str(resources.files(package)))
        for path in (path for kind in ("py", "yaml", "onnx") for path in folder.rglob(f"*.{kind}")):
            digests[*package.split("."), *path.relative_to(folder).parts] = hashlib.sha256(path.read_bytes()).digest()
    return hashlib.sha256(b"".join(digest for _, digest in sorted(digests.items()))).hexdigest()


def build() -> str:
    """Return the version with the start of `source_digest`."""
    return f"{__version__}+{source_digest()[:10]}"


def content_digest(path: Path, without: Container[Path] = ()) -> str | None:
    """Return a file's SHA-256, or that of a folder's sorted digests, `without` some files. A pipe has none."""
    if path.is_dir():
        files = (
            own for own in path.resolve().rglob("*") if own.is_file() and own.suffix != ".pyc" and own not in without
        )
        return hashlib.sha256("".join(sorted(filter(None, map(content_digest, files)))).encode()).hexdigest()
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def provenance(
    chain: str | None, parameters: Mapping[str, object] | str | None, input_sha256: str | None
) -> dict[str, object]:
    """Return the record that goes with every result."""
    models = {path.name: content_digest(path) for path in sorted(Path(__file__).parent.glob("anatomy/models/*.onnx"))}
    return {
        "build": build(),
        "chain": chain,
        "parameters": parameters,
        "models_sha256": models,
        "input_sha256": input_sha256,
    }
