"""Non-iterative reconstruction of non-Cartesian data."""

from stillheart.chain import CoilImages, Context, Gadget, Items, Plan, Selection
from stillheart.chain.coverage import record_coverage
from stillheart.encoding.gridding import grid


class Gridding(Gadget):
    """Density compensation for just the selected readouts, any motion correction, and an adjoint NUFFT."""

    consumes = (Selection,)
    produces = (CoilImages,)

    def plan(self, plan: Plan) -> None:
        if not plan.is_cartesian:
            plan.use(1.6 * plan.data_bytes * plan.selected + plan.volume_bytes * (3 * plan.coils + 2))

    def process(self, items: Items, context: Context) -> Items:
        waiting: list[Selection] = []
        for item in items:
            if isinstance(item, Selection) and not item.is_cartesian:
                waiting.append(item)
                if context.has_cluster:
                    continue  # a scan's selections come together, and go to the cluster together
            yield from _gridded(waiting, context)
            if not isinstance(item, Selection) or item.is_cartesian:
                yield item
        yield from _gridded(waiting, context)


def _gridded(waiting: list[Selection], context: Context) -> Items:
    if waiting:
        results = context.compute(grid, ((selection.samples(),) for selection in waiting))
        for images, selection in zip(results, waiting, strict=True):
            yield CoilImages(images, selection)
            record_coverage(selection, context)
        waiting.clear()
