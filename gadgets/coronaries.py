"""The coronary arteries, laid flat."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from stillheart.anatomy.chambers import find_chambers
from stillheart.anatomy.coronaries.lumen import Lumen
from stillheart.anatomy.coronaries.tree import NAMES, Artery, Tree, find_tree
from stillheart.chain import Context, Gadget, Items, Plot, Volume
from stillheart.chain.heart.pictures import frame_of
from stillheart.export.curved import soap_bubble
from stillheart.export.display import DERIVATION
from stillheart.export.reformat import Reformatter, planes
from stillheart.findings import causes

Guide = Annotated[list[tuple[float, float, float]], Field(min_length=2, max_length=100)]
_SLABS, _SLAB_SIDE_MM = 7, 130.0
_COARSEST_MM = 2.8  # in an adult; the lumen is then one voxel, and any bright line passes for it
_MOST_MISS_MM = 0.5  # a sheet that passes further from the middle would draw a narrowing


class Coronaries(Gadget):
    """Trace the coronaries from the aortic root in the last still volume, and send curved reformats and slabs.

    A trace stops where its vessel fades. No stenosis is graded.
    """

    consumes = produces = (Volume,)

    enabled: bool = True
    """With false, nothing is traced."""
    points_mm: dict[Literal["RCA", "LM", "LAD", "LCX"], Guide] = Field({})
    """For any artery, points along it from its origin, in patient coordinates (LPS). The trace goes through them."""
    slab_mm: float = Field(8, ge=0, le=50)
    """Of the projections through the ostia, which overlap by half. With 0 there are none."""

    def process(self, items: Items, context: Context) -> Items:
        still = None
        for item in items:
            if isinstance(item, Volume) and item.role == "still" and min(item.pixels.shape) > 15:
                still = item
            yield item
        if self.enabled and still:
            yield from self._traced(still, context)

    def _traced(self, still: Volume, context: Context) -> Items:
        pixels, frame = np.abs(still.pixels), frame_of(still.geometry)
        guides = {str(name): np.array(points) for name, points in self.points_mm.items()}
        if outside := [name for name, points in guides.items() if not frame.holds(points).all()]:
            context.report(
                causes.SETTING_UNUSED,
                f"coronaries.points_mm of {', '.join(outside)} lie outside the image, and are ignored",
            )
        guides, chambers = {name: guides[name] for name in guides.keys() - outside}, find_chambers(pixels, frame)
        if chambers and not guides and (voxel_mm := frame.voxel_mm.max()) > _COARSEST_MM * chambers.scale:
            context.say(f"voxels of {voxel_mm:.1f} mm cannot show this heart's coronaries, so none is traced")
            return
        if not (tree := chambers and find_tree(Lumen(pixels, frame, chambers), chambers, guides)):
            context.say("no aortic root was found, so no coronary is traced")
            return
        _tell(tree, context)
        for name, artery in tree.arteries.items():
            if name != "LM" or not tree.arteries.keys() & {"LAD", "LCX"}:
                yield from _reformat(
                    still, name, artery, tree.arteries.get("LM") if name in ("LAD", "LCX") else None, context
                )
        if self.slab_mm:
            yield self._slabs(still, tree, context)

    def _slabs(self, still: Volume, tree: Tree, context: Context) -> Volume:
        """In the plane of both ostia and their arteries' first stretches, or else across the root."""
        firsts = [tree.arteries[name].points_mm[:15] for name in ("RCA", "LM") if name in tree.arteries]
        middle_mm = np.mean([line[0] for line in firsts] or [tree.root.centre_mm], axis=0)
        normal = tree.root.axis
        if len(firsts) == 2:
            between = (apart := firsts[0][0] - firsts[1][0]) / np.linalg.norm(apart)
            normal = (upright := normal - (normal @ between) * between) / np.linalg.norm(upright)
        view = planes(
            middle_mm, normal, _SLAB_SIDE_MM, float(still.geometry.voxel_mm.min()) / 1.5, self.slab_mm / 2, _SLABS
        )
        slabs = Reformatter([still.pixels], still.geometry).slices(view, self.slab_mm, brightest=True)[0]
        context.record(Plot("Ostia", picture=_windowed(slabs[_SLABS // 2])[::-1]))
        words, meta = ("Derived", "MIP", "Ostia", *still.words), {DERIVATION: ["MIP"]}
        return replace(still, pixels=slabs, geometry=view, words=words, meta=meta, role="derived")


def _reformat(still: Volume, name: str, artery: Artery, main: Artery | None, context: Context) -> Items:
    line_mm = artery.points_mm if main is None else np.vstack([main.points_mm[:-1], artery.points_mm])
    pixels, view, misses_mm = soap_bubble(still.pixels, still.geometry, line_mm)
    while misses_mm.max() > _MOST_MISS_MM and len(line_mm) > 12:
        pixels, view, misses_mm = soap_bubble(still.pixels, still.geometry, line_mm := line_mm[: len(line_mm) * 4 // 5])
    columns, rows, _ = view.to_voxels(line_mm[::5]).T
    context.record(
        Plot(name, picture=_windowed(pixels[0])[::-1], points={"centreline": (columns, view.matrix[1] - 1 - rows)})
    )
    length_mm = np.linalg.norm(np.diff(line_mm, axis=0), axis=1).sum()
    comment = f"curved; the {name} lies in it for {length_mm:.0f} mm, and leaves it beyond"
    meta = {"CentrelineMm": [" ".join(f"{mm:.2f}" for mm in point) for point in artery.points_mm]}
    yield replace(
        still,
        pixels=pixels,
        geometry=view,
        words=("Derived", name, "Curved", *still.words),
        comments=(comment,),
        meta=meta,
        role="derived",
    )


def _windowed(picture: np.ndarray) -> np.ndarray:
    return picture.clip(0, 1.1 * np.percentile(picture[len(picture) // 5 : -len(picture) // 5], 97))


def _tell(tree: Tree, context: Context) -> None:
    found = [
        f"{name} {artery.length_mm:.0f} mm, sharpness {artery.sharpness_percent:.0f}%"
        for name, artery in tree.arteries.items()
    ]
    lost = [name for name in NAMES if name not in tree.arteries]
    context.say("; ".join(found + [f"not found: {', '.join(lost)}"] * bool(lost) + ["check each trace"] * bool(found)))
    context.record(root_lps_mm=tree.root.centre_mm.round(1), not_found=lost)
    for name, artery in tree.arteries.items():
        context.record(
            **{
                f"{name}_length_mm": round(artery.length_mm, 1),
                f"{name}_sharpness_percent": round(artery.sharpness_percent, 1),
            }
        )
    context.record(
        centrelines_lps_mm={name: artery.points_mm.round(2).tolist() for name, artery in tree.arteries.items()}
    )
