"""Breathing in more than one dimension."""

from stillheart.chain import Context, Items, PassesParts, Scan
from stillheart.chain.corrections.breathing import with_path
from stillheart.motion.gating import Gating


class BreathingPath(PassesParts):
    """Find where the heart goes by one path and returns by another, or drifts, and attach that shift to the scan."""

    consumes = produces = (Scan,)
    needs = (Gating,)

    enabled: bool = True
    """With false, the scan passes unchanged."""

    def handle(self, scan: Scan, context: Context) -> Items:
        yield with_path(scan, context) if self.enabled else scan
