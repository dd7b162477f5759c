"""Both ventricles' volumes and ejection fractions."""

from typing import Literal

from stillheart.anatomy.outlines import Outlines
from stillheart.chain import Context, Gadget, Items, Plan, Volume
from stillheart.chain.heart.threshold import measure_by_threshold
from stillheart.chain.heart.ventricles import (
    Circumstances,
    doubt_of_numbers,
    labels_of,
    mask_series,
    outlines_of,
    reported,
    surface_in_header,
)
from stillheart.findings import causes


class VentricleVolume(Gadget):
    """Outline both ventricles and the left one's muscle in the end-expiratory cine, and send numbers and masks."""

    consumes = (Volume,)
    produces = (Volume, Outlines)

    seed_mm: tuple[float, float, float] | None = None
    """A point in the left ventricle, in patient coordinates (LPS). With it, numbers are stated despite most doubts."""
    method: Literal["model", "threshold"] = "model"
    """The learned model; or a threshold, which suits phantoms and reads about a sixth too small in people."""
    model: str = ""
    """A slice model of your own: an ONNX file in a --config-dir or --gadget-dir, by its name or its path."""

    def plan(self, plan: Plan) -> None:
        plan.use(1.7 * plan.volumes / plan.breaths * plan.volume_bytes)

    def process(self, items: Items, context: Context) -> Items:
        cine, model = (
            list[Volume](),
            self.model and str(context.settings.site_file(self.model, "ventricle_volume.model")),
        )
        for item in items:
            if isinstance(item, Volume) and item.counters["set"] == 0 and item.role == "cine":
                cine.append(item)
            yield item
        if len(cine) <= 2:
            return
        if context.is_size_assumed:
            context.report(
                causes.WITHHELD, "ejection fraction withheld: the voxels' size is unknown; trajectory.fov_mm settles it"
            )
        elif self.method == "threshold" and (doubt := doubt_of_numbers(context)):
            context.report(causes.WITHHELD, f"ejection fraction withheld: {doubt}")
        elif self.method == "threshold":
            yield from measure_by_threshold(cine, self.seed_mm, context)
        elif outlines := outlines_of(cine, self.seed_mm, model):
            times_ms = [volume.trigger_time_ms or 0 for volume in cine]
            beat_ms, labels = (max(times_ms) - min(times_ms)) * len(cine) / (len(cine) - 1), labels_of(cine, outlines)
            known = Circumstances(surface_in_header(context), beat_ms, self.seed_mm is not None)
            yield from mask_series(cine, outlines, labels, reported(cine, outlines, labels, context, known))
            yield outlines  # it spares later steps the search
        else:
            remedy = "try ventricle_volume.seed_mm, or for a phantom ventricle_volume.method=threshold"
            context.report(causes.WITHHELD, f"ejection fraction withheld: no heart was found; {remedy}")
