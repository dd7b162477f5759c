"""Inline reconstruction of free-breathing whole-heart MRI. docs/python.md lists what is public."""

import os
from typing import TYPE_CHECKING

from stillheart.errors import StillheartError

if TYPE_CHECKING:
    from stillheart.api import reconstruct

# ONNX Runtime reads this as it is imported, and would otherwise report to its maker.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.1.0"
__all__ = ["StillheartError", "reconstruct"]


def __getattr__(name: str) -> object:
    """Imported on first use, since the command line must start at once."""
    if name == "reconstruct":
        from stillheart.api import reconstruct

        return reconstruct
    raise AttributeError(name)
