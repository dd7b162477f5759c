"""The left ventricle's volume curve and ejection fraction."""

from dataclasses import replace

import numpy as np

from stillheart.anatomy.ventricle import extremes_of_binned, segment_ventricle
from stillheart.chain import Context, Gadget, Items, Plan, Plot, Volume


class VentricleVolume(Gadget):
    """Estimate the left ventricle's volumes from the end-expiratory cine, and send the segmentation as a series."""

    consumes = produces = (Volume,)

    seed_mm: tuple[float, float, float] | None = None
    """A point in the cavity, in patient coordinates (LPS). By default it is found."""

    def plan(self, plan: Plan) -> None:
        plan.use(1.7 * plan.volumes * plan.volume_bytes)  # at worst all are end-expiratory

    def process(self, items: Items, context: Context) -> Items:
        cine: list[Volume] = []
        for item in items:
            if isinstance(item, Volume) and "5D" in item.words and item.counters["set"] == 0:
                cine.append(item)
            yield item
        if len(cine) > 2:
            yield from self._measure(cine, context)

    def _measure(self, cine: list[Volume], context: Context) -> Items:
        geometry, seed = cine[0].geometry, None
        if self.seed_mm is not None:
            seed = np.rint(geometry.to_voxels(np.array(self.seed_mm))).astype(int)[::-1]
            if (seed < 0).any() or (seed >= geometry.shape).any():
                context.warn("ejection fraction withheld: seed_mm lies outside the image")
                return
        found = segment_ventricle(np.abs([volume.pixels for volume in cine]), geometry.voxel_mm[::-1], seed, geometry.directions[::-1].T)
        seed_mm, volumes_ml = geometry.to_patient(found.seed[::-1]).round(1), found.volumes_ml
        for name, phase in (("largest", volumes_ml.argmax()), ("smallest", volumes_ml.argmin())):
            picture, outline = np.abs(cine[phase].pixels[found.seed[0], ::-1]), found.masks[phase, found.seed[0], ::-1]
            context.record(Plot(f"Blood pool at its {name}", picture=picture, outline=outline), seed_mm=seed_mm)
        if found.doubt:
            comment = f"ejection fraction withheld: {found.doubt}"
            context.warn(f"{comment}; check the LVMask series, and try ventricle_volume.seed_mm")
        else:
            percent = 100 * found.ejection_fraction
            comment = f"automatic estimate: ejection fraction {percent:.0f}%"
            comment += ", {1:.0f} to {0:.0f} ml".format(*extremes_of_binned(volumes_ml))
            context.say(f"{comment}; check the LVMask series")
            curve = {"_": (np.array([volume.trigger_time_ms for volume in cine]), volumes_ml)}
            context.record(Plot("Left ventricle (estimate)", "time after the trigger (ms)", "ml", curve))
            context.record(
                estimated_ejection_fraction_percent=round(percent, 1), estimated_volumes_ml=volumes_ml.round(1)
            )
        for volume, mask, ml in zip(cine, found.masks, volumes_ml, strict=True):
            meta = {} if found.doubt else {"EstimatedVolumeMl": [f"{ml:.1f}"]}
            yield replace(volume, pixels=mask.astype(np.float32), words=("LVMask",), comments=(comment,), meta=meta)
