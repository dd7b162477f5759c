"""What every solver returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Progress = Callable[[float, float], None]
"""Told the share of the work that is done, and the size of the last step relative to the image."""


@dataclass
class Result:
    image: np.ndarray
    """complex64."""
    objectives: list[float] = field(default_factory=list)
    """After each iteration, if asked for. Each costs one more pass through the signal model."""
