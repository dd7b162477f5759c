"""The answer to a console's question about which noise scans it need not send again."""

from stillheart.acquisition.noise_store import GADGETRON_PREFIX, NoiseStore
from stillheart.chain import Context, Gadget, Items
from stillheart.mrd.messages import DependencyAnswer


class NoiseDependencies(Gadget):
    """List the stored noise measurements, as Gadgetron's DependencyQueryGadget does."""

    hours: float = 24
    """Older ones are not listed."""

    def process(self, items: Items, context: Context) -> Items:
        yield from items
        names = [GADGETRON_PREFIX + name for name in NoiseStore(context.settings.state_dir).recent(3600 * self.hours)]
        yield DependencyAnswer({"NoiseDependencies": names or ["Dummy"]})
