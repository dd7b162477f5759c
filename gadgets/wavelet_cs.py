"""Compressed sensing."""

from pydantic import Field

from stillheart.chain.solver import FistaSolver
from stillheart.priors.prior import PriorName


class WaveletCs(FistaSolver):
    """SENSE with an l1 penalty on wavelet coefficients."""

    word = "CS"

    prior: PriorName = "wavelets"
    """What the image is expected to be like."""
    weight: float = Field(0.5, ge=0)
    """Of the prior, in units of the image's noise."""
    iterations: int = Field(30, ge=1, le=1000)
    """Of FISTA."""
