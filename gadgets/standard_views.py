"""The views that a cardiologist reads."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from stillheart.anatomy.axes import Axes, axes_of
from stillheart.anatomy.outlines import Outlines
from stillheart.chain import Context, Gadget, Items, Plot, Volume
from stillheart.chain.heart.pictures import frame_of
from stillheart.chain.heart.threshold import axes_by_threshold
from stillheart.chain.heart.ventricles import outlines_of
from stillheart.export.display import DERIVATION
from stillheart.export.reformat import Reformatter, planes
from stillheart.findings import causes
from stillheart.kernels.spline import MOST_VOLUMES
from stillheart.mrd.geometry import Geometry

_SIDE = 2.3  # of a view, in lengths of the ventricle
_SLABS = 9


class StandardViews(Gadget):
    """Two-, three- and four-chamber views and a short-axis stack of each final series, after the series itself.

    A still image also gives thin-slab maximum intensity projections through the aortic root.
    """

    consumes = produces = (Volume,)

    enabled: bool = True
    """With false, no view is made."""
    seed_mm: tuple[float, float, float] | None = None
    """A point in the left ventricle, in patient coordinates (LPS). By default `ventricle_volume`'s, or it is found."""
    thickness_mm: float = Field(5, gt=0, le=20)
    """Of the long-axis views, and of the short-axis slices, which lie this far apart."""
    slab_mm: float = Field(10, ge=0, le=50)
    """Of the projections, which overlap by half. With 0 there are none."""

    def process(self, items: Items, context: Context) -> Items:
        series: dict[tuple[str, ...], list[Volume]] = {}
        seed_mm = None if self.seed_mm is None else np.array(self.seed_mm)
        outlines = None
        for item in items:
            outlines = item if isinstance(item, Outlines) else outlines
            if self.enabled and isinstance(item, Volume) and item.counters["set"] == 0:
                if item.role not in ("early", "derived") and min(item.pixels.shape) > 1:
                    series.setdefault(item.words, []).append(item)
                if seed_mm is None and "SeedMm" in item.meta:
                    seed_mm = np.array(item.meta["SeedMm"], float)
            yield item
        # One set of planes for all series, so that they compare.
        frames = next(iter(series.values()), None)
        if frames and (marks := _axes(frames, None if self.seed_mm else outlines, seed_mm, context)):
            for volumes in series.values():
                yield from self._reformatted(volumes, self._views(marks, volumes), context)

    def _views(self, marks: Axes, frames: list[Volume]) -> dict[str, Geometry]:
        geometry, to_right, normals = frames[0].geometry, marks.to_right_ventricle, marks.long_axis_normals()
        apex_mm, valve_mm, root_mm = marks.apex_mm, marks.valve_mm, marks.root_mm
        length_mm = float(np.linalg.norm(valve_mm - apex_mm))
        up, size = marks.up, (_SIDE * length_mm, float(geometry.voxel_mm.min()) / 1.5)
        middle_mm = apex_mm + 0.75 * length_mm * up
        views = {name: planes(middle_mm, normal, *size, self.thickness_mm) for name, normal in normals.items()}
        count = 2 * int(np.ceil(length_mm / self.thickness_mm / 2)) + 5
        middle_mm = (apex_mm + valve_mm) / 2 + 0.15 * length_mm * to_right
        views["SAX"] = planes(middle_mm, up, 0.8 * size[0], size[1], self.thickness_mm, count)
        if len(frames) == 1 and self.slab_mm:
            for name, normal in (("MIP Axial", np.eye(3)[2]), ("MIP Coronal", np.eye(3)[1])):
                views[name] = planes(root_mm, normal, 0.7 * size[0], size[1], self.slab_mm / 2, _SLABS)
        return views

    def _reformatted(self, frames: list[Volume], views: dict[str, Geometry], context: Context) -> Items:
        cuts: dict[str, list[np.ndarray]] = {name: [] for name in views}
        for group in np.array_split(np.arange(len(frames)), -(-len(frames) // MOST_VOLUMES)):
            source = Reformatter([frames[index].pixels for index in group], frames[0].geometry)
            for name, view in views.items():
                is_slab = "MIP" in name
                cuts[name].extend(source.slices(view, self.slab_mm if is_slab else self.thickness_mm, is_slab))
            del source
        for name, view in views.items():
            kind = "MIP" if "MIP" in name else "MPR"
            for frame, pixels in zip(frames, cuts[name], strict=True):
                words, meta = ("Derived", *name.split(), *frame.words), {DERIVATION: [kind]}
                yield replace(frame, pixels=pixels, geometry=view, words=words, meta=meta, role="derived")
            shown = cuts[name][0][view.matrix[2] // 2, ::-1]
            middle = shown[len(shown) // 3 : -len(shown) // 3, len(shown) // 3 : -len(shown) // 3]
            context.record(Plot(name, picture=shown.clip(0, 1.15 * np.percentile(middle, 98))))


def _axes(frames: list[Volume], outlines: Outlines | None, seed_mm: np.ndarray | None, context: Context) -> Axes | None:
    found: Axes | str = "seed_mm lies outside the image"
    if seed_mm is None or frame_of(frames[0].geometry).holds(seed_mm):
        outlines = outlines or outlines_of(frames[:1], seed_mm)
        found = (outlines and axes_of(outlines)) or axes_by_threshold(frames, seed_mm)
    if isinstance(found, str):
        context.report(causes.WITHHELD, f"views withheld: {found}; try standard_views.seed_mm")
    return None if isinstance(found, str) else found
