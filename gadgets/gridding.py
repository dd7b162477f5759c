"""Non-iterative reconstruction of non-Cartesian data."""

import numpy as np

from stillheart.chain import CoilImages, Context, Gadget, Items, Plan, Selection
from stillheart.chain.coverage import record_coverage
from stillheart.chain.plan import BUFFER_BYTES
from stillheart.encoding.gridding import grid, volumes_to_grid
from stillheart.encoding.samples import Samples


class Gridding(Gadget):
    """Density compensation for just the selected readouts, any motion correction, and an adjoint NUFFT."""

    consumes = (Selection,)
    produces = (CoilImages,)
    for_cartesian = False

    def plan(self, plan: Plan) -> None:
        if not plan.is_cartesian:
            plan.reserve_bytes = plan.volume_bytes * volumes_to_grid(plan.coils)
            copies, volumes = (1.5, plan.coils) if plan.layers > 1 else (0.1, 0)
            copied_bytes = copies * plan.data_bytes * plan.selected + volumes * plan.volume_bytes
            plan.use(BUFFER_BYTES + plan.reserve_bytes + copied_bytes)

    def process(self, items: Items, context: Context) -> Items:
        waiting: list[Selection] = []
        for item in items:
            if isinstance(item, Selection) and not item.is_cartesian:
                waiting.append(item.at_rest())
                if context.has_cluster:
                    continue  # a scan's selections come together, and go to the cluster together
            yield from _gridded(waiting, context)
            if not isinstance(item, Selection) or item.is_cartesian:
                yield item
        yield from _gridded(waiting, context)


def _gridded(waiting: list[Selection], context: Context) -> Items:
    if waiting:
        results = context.compute(grid, ((_samples(selection),) for selection in waiting))
        for selection in waiting:
            images, sigma = next(results), (selection.scan.noise_sigma or np.sqrt(2)) / np.sqrt(2)
            yield CoilImages(images, selection, unitary_unit=float(sigma / np.sqrt(images[..., 0].size)))
            record_coverage(selection, context)
        waiting.clear()


def _samples(selection: Selection) -> Samples:
    """Lazy only if they are as buffered."""
    is_as_buffered = selection.can_be_lazy and selection.surroundings is None
    return selection.samples(lazy=True) if is_as_buffered else selection.samples()
