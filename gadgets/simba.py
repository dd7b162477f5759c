"""Choosing the shots that look most alike."""

from dataclasses import replace

from pydantic import Field

from stillheart.chain import Context, Items, Plan, Scan, Selection
from stillheart.chain.clustering import SimbaClustering


class Simba(SimbaClustering):
    """SIMBA: cluster the shots by their superior-inferior projections and select the largest cluster."""

    produces = (Selection,)

    images: int = Field(1, ge=1, le=100)
    """How many of the largest clusters get an image."""

    def plan(self, plan: Plan) -> None:
        plan.selected = min(1.6 / self.fewest_clusters, 1)

    def handle(self, scan: Scan, context: Context) -> Items:
        labels = self.label_shots(scan, context)
        for rank in range(min(self.images, labels.max() + 1)):
            words = ("SIMBA", f"Cluster{rank + 1}") if rank else ("SIMBA",)
            selection = scan.select(labels[scan.shot_of_readout] == rank, *words)
            share = f"{len(selection.readouts)} of {scan.usable.sum()} readouts"
            context.say(f"cluster {rank + 1} of {labels.max() + 1} has {share}")
            yield replace(selection, comments=(share,))
        yield scan
