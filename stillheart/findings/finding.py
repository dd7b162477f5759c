"""A finding: its cause, its words and its evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, Protocol


class Severity(IntEnum):
    """How far a finding puts the images in doubt."""

    NOTICE = 0
    """The images are right, but someone should know."""
    CHECK = 1
    """They may be wrong, or a result is missing."""
    UNUSABLE = 2
    """They are wrong. Scan again."""


@dataclass(frozen=True)
class Cause:
    """A kind of finding. `causes.py` has ours, and a site's gadget may make its own."""

    code: str
    """It never changes, so programs can rely on it."""
    severity: Severity
    name: str
    """A few words, for the verdict's line."""
    meaning: str
    """What it means for the images, for a radiographer."""
    remedy: str
    lies_with: Literal["machine", "patient", "other"] = "other"
    """A patient's condition is named only if no fault of the machine is left, since such faults mimic them."""


@dataclass(frozen=True)
class Finding:
    """What one step found in one scan."""

    cause: Cause
    text: str
    evidence: Mapping[str, float] = field(default_factory=dict)


class Report(Protocol):
    """Takes a finding, as `Context.report` does."""

    def __call__(self, cause: Cause, text: str, /, **evidence: float) -> None: ...
