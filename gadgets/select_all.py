"""The selection that selects nothing away."""

from stillheart.chain import Context, Items, PassesParts, Scan, Selection
from stillheart.encoding.trajectory import Trajectory


class SelectAll(PassesParts):
    """Use every readout for one image."""

    consumes = (Scan,)
    produces = (Selection,)
    needs = (Trajectory,)

    label: str = ""
    """The first word of the series' description."""

    def handle(self, scan: Scan, context: Context) -> Items:
        yield scan.select(True, *self.label.split())
        yield scan
