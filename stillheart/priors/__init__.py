"""What an image is expected to be like: the R of every reconstruction."""

from stillheart.priors.local_components import LocalComponents
from stillheart.priors.patches import Patches
from stillheart.priors.prior import EachFrame, Prior
from stillheart.priors.temporal_components import TemporalComponents
from stillheart.priors.temporal_variation import TemporalVariation
from stillheart.priors.total_variation import LogVariation, TotalVariation
from stillheart.priors.wavelets import Wavelets

__all__ = [
    "EachFrame", "LocalComponents", "LogVariation", "Patches", "Prior", "TemporalComponents", "TemporalVariation",
    "TotalVariation", "Wavelets",
]  # fmt: skip
