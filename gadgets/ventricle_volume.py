"""The left ventricle's volume curve and ejection fraction."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stillheart.anatomy.pools import Field
from stillheart.anatomy.ventricle import Ventricle, extremes_of_binned, segment_ventricle
from stillheart.chain import Context, Gadget, Items, Plan, Plot, Volume
from stillheart.chain.volume import magnitudes


class VentricleVolume(Gadget):
    """Estimate the left ventricle's volumes from the end-expiratory cine, and send its mask as a series."""

    consumes = produces = (Volume,)

    seed_mm: tuple[float, float, float] | None = None
    """A point in the cavity, in patient coordinates (LPS). By default it is found."""

    def plan(self, plan: Plan) -> None:
        plan.use(1.7 * plan.volumes / plan.breaths * plan.volume_bytes)

    def process(self, items: Items, context: Context) -> Items:
        cine: list[Volume] = []
        for item in items:
            if isinstance(item, Volume) and item.counters["set"] == 0 and {"5D", "Cine"} & set(item.words):
                cine += [] if "Derived" in item.words else [item]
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
        pixels = magnitudes(cine)
        found = segment_ventricle(pixels, geometry.voxel_mm[::-1], seed, geometry.directions[::-1].T)
        seed_mm = geometry.to_patient(found.seed[::-1]).round(1)
        context.record(*_contours(pixels, found, geometry.voxel_mm[::-1]), seed_mm=seed_mm)
        if found.doubt:
            comment = f"ejection fraction withheld: {found.doubt}"
            context.warn(f"{comment}; check the LVMask series, and try ventricle_volume.seed_mm")
        else:
            comment = _tell(found, cine, context)
        for volume, mask, ml in zip(cine, found.masks, found.volumes_ml, strict=True):
            meta = {} if found.doubt else {"EstimatedVolumeMl": [f"{ml:.1f}"]}
            if self.seed_mm is not None or not found.doubt:  # it spares `standard_views` the search
                meta["SeedMm"] = [str(mm) for mm in self.seed_mm or seed_mm]
            words = ("LVMask", "Derived")
            yield replace(volume, pixels=mask.astype(np.float32), words=words, comments=(comment,), meta=meta)


def _tell(found: Ventricle, cine: list[Volume], context: Context) -> str:
    assert found.cavity is not None
    percent, (empty_ml, full_ml) = 100 * found.ejection_fraction, extremes_of_binned(found.volumes_ml)
    comment = f"automatic estimate: ejection fraction {percent:.0f}%, {full_ml:.0f} to {empty_ml:.0f} ml"
    context.say(f"{comment}, stroke volume {full_ml - empty_ml:.0f} ml; check the LVMask series")
    curve = {"_": (np.array([volume.trigger_time_ms for volume in cine]), found.volumes_ml)}
    context.record(
        Plot("Left ventricle (estimate)", "time after the trigger (ms)", "ml", curve),
        estimated_ejection_fraction_percent=round(percent, 1),
        estimated_volumes_ml=found.volumes_ml.round(1),
        end_diastolic_ml=round(full_ml, 1),
        end_systolic_ml=round(empty_ml, 1),
        stroke_volume_ml=round(full_ml - empty_ml, 1),
        long_axis_lps=(found.cavity.axis.up[::-1] @ cine[0].geometry.directions).round(3),
    )
    return comment


def _contours(pixels: np.ndarray, found: Ventricle, voxel_mm: np.ndarray) -> Iterator[Plot]:
    """Two planes through the long axis, and one across it."""
    if found.cavity is None:
        return
    axis, steps = found.cavity.axis, np.linspace(-2.6, 2.6, 100)
    planes = ((axis.across[0], axis.up), (axis.across[1], axis.up), axis.across)
    offsets = np.hstack([steps[:, None] * right + steps[:, None, None] * up for right, up in planes])
    for name, phase in (("largest", found.volumes_ml.argmax()), ("smallest", found.volumes_ml.argmin())):
        picture, mask = (
            Field(values[phase].astype(np.float32), voxel_mm).at(axis.centre_mm + axis.radius_mm * offsets)
            for values in (pixels, found.masks)
        )
        yield Plot(f"Blood pool at its {name}", picture=picture.clip(0, 1.5 * picture[50, 50]), outline=mask > 0.5)
