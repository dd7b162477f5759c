"""Signal that changes although nothing moves."""

from stillheart.chain import Context, Items, PassesParts, Projections, Scan
from stillheart.chain.corrections.signal import with_gains
from stillheart.encoding.trajectory import Trajectory


class SignalChanges(PassesParts):
    """Find wash-out, a drifting phase and eddy currents in a 3D radial scan, as a gain for each readout.

    Slow changes are also taken out of the projections, so put it before the steps that select by them.
    """

    consumes = produces = (Scan,)
    needs = (Projections, Trajectory)

    enabled: bool = True
    """With false, the scan passes unchanged."""

    def handle(self, scan: Scan, context: Context) -> Items:
        yield with_gains(scan, context) if self.enabled else scan
