"""The gadget interface and the items that flow.

What is named here is all that a gadget of your own needs.
"""

from stillheart.chain.ahead import Earlier, PassesParts, WorksAhead
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.gadget import Gadget, Item, Items
from stillheart.chain.plan import Plan
from stillheart.chain.scan import Projections, Scan, Selection, Whitened
from stillheart.chain.selection import Bins, CoilImages
from stillheart.chain.solver import FistaSolver, Solver
from stillheart.chain.volume import Pause, Volume
from stillheart.errors import StillheartError, TooLittleData
from stillheart.findings.finding import Cause, Severity
from stillheart.motion.gating import Gating, Signal
from stillheart.mrd.messages import Image, Readouts, Waveform

__all__ = [
    "Bins", "Cause", "CoilImages", "Context", "Earlier", "FistaSolver", "Gadget", "Gating", "Image", "Item", "Items",
    "PassesParts", "Pause", "Plan", "Plot", "Projections", "Readouts", "Scan", "Selection", "Severity", "Signal",
    "Solver", "StillheartError", "TooLittleData", "Volume", "Waveform", "Whitened", "WorksAhead",
]  # fmt: skip
