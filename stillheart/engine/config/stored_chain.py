"""A chain as it once ran, for running it again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StoredChain:
    name: str
    yaml: str
    """With every parameter written out, so that no `--set` of a later server changes it."""
