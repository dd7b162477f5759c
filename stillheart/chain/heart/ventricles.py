"""From a cine to both ventricles' numbers, contours and masks."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from stillheart.anatomy.axes import axes_of
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.function import CardiacFunction, VentricularFunction, body_surface_m2, function_of
from stillheart.anatomy.outlines import Outlines, outline
from stillheart.anatomy.parts import Part
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot, all_reported
from stillheart.chain.volume import Volume
from stillheart.compute import in_parallel
from stillheart.export.display import INTEGER_SCALE, MEASUREMENTS
from stillheart.findings import causes
from stillheart.findings.finding import Severity
from stillheart.mrd.geometry import Geometry

_SHOWN_SLICES = 12
_COARSE_MM = 2.6  # in an adult. At 3 to 4 mm, simulated ones read 4 to 10 points low
_COARSEST_MM = 4.0  # at 5.5 mm, 44% was stated for 57%


def frame_of(geometry: Geometry) -> Frame:
    """Return an image's voxels as the anatomy package describes them."""
    return Frame(geometry.shape, geometry.position_mm, (geometry.directions * geometry.voxel_mm[:, None])[::-1])


def outlines_of(frames: list[Volume], seed_mm: object, model: str = "", is_oriented: bool = True) -> Outlines | None:
    """Outline the ventricles in a cine's volumes. Returns None if there is no heart."""
    pixels = [np.abs(f.pixels) if np.iscomplexobj(f.pixels) else f.pixels for f in frames]
    seed = None if seed_mm is None else np.array(seed_mm, float)
    return outline(pixels, frame_of(frames[0].geometry), seed, model, is_oriented)


def surface_in_header(context: Context) -> float:
    """Return the patient's body surface in square metres, or 0 if the header lacks height or weight."""
    paths = (f"subjectInformation/patient{name}" for name in ("Height_m", "Weight_kg"))
    return body_surface_m2(*map(context.header.number, paths)) if context.optional_header else 0


def doubt_of_numbers(context: Context) -> str | None:
    """Return the name of a finding so far that allows no volume to be stated."""
    found = (finding.cause for finding in all_reported(context.all_findings))
    return next((cause.name for cause in found if cause.severity == Severity.UNUSABLE or cause == causes.MISFIT), None)


def reported(
    cine: list[Volume], outlines: Outlines, context: Context, surface_m2: float, is_seeded: bool,
    is_binned: bool = True, unfit: str | None = None,
) -> CardiacFunction:  # fmt: skip
    """Tells the client, and records the numbers, curves and contours. `unfit` is a reason to state no number."""
    # The slices of a stack are thick by design, and the model is made for that.
    voxel_mm = float(cine[0].geometry.voxel_mm[: 3 if outlines.chambers else 2].max())
    unfit = unfit or doubt_of_numbers(context)
    if not unfit and round(voxel_mm, 2) > _COARSEST_MM:
        unfit = f"voxels of {voxel_mm:.1f} mm blur systole, and numbers need {_COARSEST_MM:g} mm or less"
    found, volumes_ml = function_of(outlines, is_binned, surface_m2, is_seeded, unfit), outlines.volumes_ml
    left, right = found.left, found.right
    context.record(*_contours(cine, outlines, found.phases), **found.numbers())
    context.record(seed_mm=outlines.frame.middle_of(outlines.labels[found.phases[0]] == Part.LEFT_VENTRICLE).round(1))
    if unfit:
        context.report(causes.WITHHELD, comment_on(found))
    elif left.doubt:
        context.report(causes.WITHHELD, f"{comment_on(found)}; check the contours, and try ventricle_volume.seed_mm")
    else:
        mass = f"mass {found.mass_g:.0f} g" + (f" ({found.mass_g / surface_m2:.0f} g/m2)" if surface_m2 else "")
        context.say(f"{comment_on(found)}, {_stroke(left, surface_m2)}, {mass}; check the contours")
        context.record(
            estimated_ejection_fraction_percent=round(left.ejection_fraction_percent, 1),
            estimated_volumes_ml=volumes_ml[:, 2].round(1),
            **{
                name: round(getattr(left, name), 1)
                for name in ("end_diastolic_ml", "end_systolic_ml", "stroke_volume_ml")
            },
        )
    if outlines.chambers and not left.doubt and voxel_mm > _COARSE_MM * outlines.chambers.scale:
        context.report(
            causes.COARSE_VOXELS,
            f"voxels of {voxel_mm:.1f} mm are large for this heart: systole may read up to 10 points weak",
            voxel_mm=voxel_mm,
        )
    if right.doubt and right.doubt != left.doubt:
        context.report(causes.WITHHELD, f"the right ventricle's numbers are withheld: {right.doubt}")
    elif not right.doubt:
        volumes = f"{right.end_diastolic_ml:.0f} to {right.end_systolic_ml:.0f} ml"
        context.say(
            f"right ventricle: ejects {right.ejection_fraction_percent:.0f}%, {volumes}, {_stroke(right, surface_m2)}"
        )
    if axes := axes_of(outlines):
        context.record(long_axis_lps=((way := axes.valve_mm - axes.apex_mm) / np.linalg.norm(way)).round(3))
    if not left.doubt:  # a curve in millilitres states the numbers as well as any table
        _record_curves(cine, volumes_ml, not right.doubt, context)
    return found


def _record_curves(cine: list[Volume], volumes_ml: np.ndarray, with_right: bool, context: Context) -> None:
    has_times = len({volume.trigger_time_ms for volume in cine}) == len(cine) > 1
    times = np.array([volume.trigger_time_ms if has_times else n for n, volume in enumerate(cine)])
    columns = {"left": 2, **({"right": 0} if with_right else {}), "muscle": 1}
    curves = {name: (times, volumes_ml[:, column]) for name, column in columns.items()}
    context.record(Plot("Volumes (estimate)", "time after the trigger (ms)" if has_times else "phase", "ml", curves))


def comment_on(found: CardiacFunction) -> str:
    """Return the left ventricle's numbers, or why they are withheld, in one line."""
    if (left := found.left).doubt:
        return f"ejection fraction withheld: {left.doubt}"
    volumes = f"{left.end_diastolic_ml:.0f} to {left.end_systolic_ml:.0f} ml"
    return f"automatic estimate: ejection fraction {left.ejection_fraction_percent:.0f}%, {volumes}"


def _stroke(ventricle: VentricularFunction, surface_m2: float) -> str:
    indexed = f", end-diastolic {ventricle.end_diastolic_ml / surface_m2:.0f} ml/m2" if surface_m2 else ""
    return f"stroke volume {ventricle.stroke_volume_ml:.0f} ml{indexed}"


def mask_series(cine: list[Volume], outlines: Outlines, found: CardiacFunction) -> Iterator[Volume]:
    """LVMask in every phase, and then Ventricles, with all three labels, at end-diastole and end-systole."""
    frame, comments = frame_of(cine[0].geometry), (comment_on(found),)
    seed_mm = outlines.frame.middle_of(outlines.labels[found.phases[0]] == Part.LEFT_VENTRICLE)
    masks = in_parallel(lambda phase: outlines.on(frame, phase, smooth=False), range(len(cine)))
    for volume, labels, ml in zip(cine, masks, outlines.volumes_ml[:, 2], strict=True):
        meta = {} if found.left.doubt else {"EstimatedVolumeMl": [f"{ml:.1f}"], "SeedMm": [f"{x:.1f}" for x in seed_mm]}
        pixels = (labels == Part.LEFT_VENTRICLE).astype(np.float32)
        yield replace(volume, pixels=pixels, words=("LVMask", "Derived"), role="derived", comments=comments, meta=meta)
    meta = {INTEGER_SCALE: ["1"], MEASUREMENTS: [json.dumps(found.numbers())]}
    for phase in dict.fromkeys(found.phases):
        pixels = masks[phase].astype(np.float32)
        yield replace(
            cine[phase], pixels=pixels, words=("Ventricles", "Derived"), role="derived", comments=comments, meta=meta
        )


def _contours(cine: list[Volume], outlines: Outlines, phases: tuple[int, int]) -> Iterator[Plot]:
    """Short-axis slices in rows of four, from one end of the heart to the other."""
    (box,) = ndimage.find_objects(1 * outlines.labels[list(phases)].any(0))
    box = tuple(
        slice(max(s.start - m, 0), min(s.stop + m, n))
        for s, m, n in zip(box, (1, 8, 8), outlines.frame.shape, strict=True)
    )
    near = outlines.frame.part(box)
    planes = np.unique(np.linspace(0, near.shape[0] - 1, _SHOWN_SLICES).round().astype(int))

    def tiled(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values[planes], ((0, -len(planes) % 4), (0, 0), (0, 0)))
        return np.vstack([np.hstack(list(row)) for row in padded.reshape(-1, 4, *values.shape[1:])])[::-1]

    for name, phase in zip(("end-diastole", "end-systole"), dict.fromkeys(phases), strict=False):
        pixels, labels = (
            near.sampled(np.abs(cine[phase].pixels), frame_of(cine[0].geometry)),
            outlines.labels[phase][box],
        )
        top = 1.2 * np.percentile(pixels[labels > 0], 98) if labels.any() else pixels.max()
        yield Plot(f"Contours at {name}", picture=tiled(pixels.clip(0, top)), outline=tiled(labels))
