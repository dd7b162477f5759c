"""The answer to the Gadgetron client's question about a noise scan."""

import numpy as np

from stillheart.acquisition.noise_store import GADGETRON_PREFIX, NoiseStore
from stillheart.chain import Context, Gadget, Items
from stillheart.mrd.messages import DependencyAnswer


class NoiseSummary(Gadget):
    """Summarise a stored noise measurement, as Gadgetron's NoiseSummaryGadget does."""

    measurement: str = ""
    """The measurement's id, with or without Gadgetron's file-name prefix."""

    def process(self, items: Items, context: Context) -> Items:
        yield from items
        noise = NoiseStore(context.settings.state_dir).load(self.measurement.removeprefix(GADGETRON_PREFIX))
        sigmas = np.zeros(1) if noise is None else np.sqrt(np.diag(noise.covariance).real)
        summary = {
            "status": "failed" if noise is None else "success",
            "channels": 0 if noise is None else len(sigmas),
            "min_sigma": sigmas.min(),
            "mean_sigma": sigmas.mean(),
            "max_sigma": sigmas.max(),
            "noise_dwell_time_us": 0 if noise is None else noise.dwell_us,
        }
        yield DependencyAnswer({name: [str(value)] for name, value in summary.items()})
