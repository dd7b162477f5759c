"""From a cine to both ventricles' numbers, contours and masks."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stillheart.anatomy.axes import Axes, axes_of
from stillheart.anatomy.function import CardiacFunction, VentricularFunction, body_surface_m2, function_of
from stillheart.anatomy.outlines import Outlines, outline, volumes_ml
from stillheart.anatomy.parts import Part
from stillheart.anatomy.segments import wall_thickness_mm
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot, all_reported
from stillheart.chain.heart.pictures import contours, frame_of, movies
from stillheart.chain.volume import Volume
from stillheart.compute import in_parallel
from stillheart.export.display import INTEGER_SCALE, MEASUREMENTS
from stillheart.findings import causes
from stillheart.findings.finding import Severity

_COARSE_MM = 2.6  # in an adult. At 3 to 4 mm, simulated ones read 4 to 10 points low
_COARSEST_MM = 4.0  # at 5.5 mm, 44% was stated for 57%
_PULSES = (30, 220)  # a minute; other values come from a file's default for its frames' length


@dataclass(frozen=True)
class Circumstances:
    """What is known beside the images."""

    surface_m2: float = 0
    beat_ms: float = 0
    is_seeded: bool = False
    is_oriented: bool = True
    unfit: str | None = None
    """A reason to state no number."""


def _magnitudes(frames: list[Volume]) -> list[np.ndarray]:
    return [np.abs(f.pixels) if np.iscomplexobj(f.pixels) else f.pixels for f in frames]


def outlines_of(frames: list[Volume], seed_mm: object, model: str = "", is_oriented: bool = True) -> Outlines | None:
    """Outline the ventricles in a cine's volumes. Returns None if there is no heart."""
    seed = None if seed_mm is None else np.array(seed_mm, float)
    return outline(_magnitudes(frames), frame_of(frames[0].geometry), seed, model, is_oriented)


def labels_of(cine: list[Volume], outlines: Outlines, smooth: bool = False) -> list[np.ndarray]:
    """Return each phase's labels on the cine's own voxels."""
    return in_parallel(lambda phase: outlines.on(frame_of(cine[0].geometry), phase, smooth), range(len(cine)))


def surface_in_header(context: Context) -> float:
    """Return the patient's body surface in square metres, or 0 if the header lacks height or weight."""
    paths = (f"subjectInformation/patient{name}" for name in ("Height_m", "Weight_kg"))
    return body_surface_m2(*map(context.header.number, paths)) if context.optional_header else 0


def doubt_of_numbers(context: Context) -> str | None:
    """Return the name of a finding so far that allows no volume to be stated."""
    found = (finding.cause for finding in all_reported(context.all_findings))
    return next((cause.name for cause in found if cause.severity == Severity.UNUSABLE or cause == causes.MISFIT), None)


def reported(
    cine: list[Volume], outlines: Outlines, labels: Sequence[np.ndarray], context: Context, known: Circumstances
) -> CardiacFunction:
    """Count the `labels`, tell the client, and record the numbers, curves and contours."""
    frame = frame_of(cine[0].geometry)
    voxel_mm = float(frame.voxel_mm[int(outlines.is_stack) :].max())  # the model is made for a stack's thick slices
    unfit, counted_ml = known.unfit or doubt_of_numbers(context), volumes_ml(labels, frame)
    if not (unfit or outlines.is_edited) and round(voxel_mm, 2) > _COARSEST_MM:
        unfit = f"voxels of {voxel_mm:.1f} mm blur systole, and numbers need {_COARSEST_MM:g} mm or less"
    found = function_of(outlines, counted_ml, voxel_mm, known.is_seeded, unfit)
    pulse = 60_000 / (known.beat_ms or np.inf)
    found.body_surface_m2, found.beats_per_minute = known.surface_m2, pulse * (_PULSES[0] < pulse < _PULSES[1])
    _tell(found, outlines, unfit or outlines.fault, context)
    if outlines.chambers and not found.left.doubt and voxel_mm > _COARSE_MM * outlines.chambers.scale:
        text = f"voxels of {voxel_mm:.1f} mm are large for this heart: systole may read up to 10 points weak"
        context.report(causes.COARSE_VOXELS, text, voxel_mm=voxel_mm)
    axes, frame_ms = (
        axes_of(outlines, found.phases[0]),
        (cine[-1].trigger_time_ms or 0) - (cine[0].trigger_time_ms or 0),
    )
    frame_ms /= max(len(cine) - 1, 1)
    shown = movies(_magnitudes(cine), frame, outlines, axes, found.phases, frame_ms, known.is_oriented)
    context.findings.movies = list(shown)
    context.record(*contours(context.findings.movies[0]), **found.numbers(), intervals=found.intervals())
    context.record(outlines="edited" if outlines.is_edited else "model-labelled", withheld=found.doubts())
    context.record(seed_mm=outlines.frame.middle_of(outlines.labels[found.phases[0]] == Part.LEFT_VENTRICLE).round(1))
    if axes:
        context.record(long_axis_lps=axes.up.round(3))
    if not found.left.doubt:  # a curve in millilitres states the numbers as well as any table
        _record_curves(cine, counted_ml, found, context)
    if axes and known.is_oriented and not found.mass_doubt:  # without an orientation, front and back cannot be told
        _record_wall(outlines, axes, found.phases, context)
    return found


def _tell(found: CardiacFunction, outlines: Outlines, unfit: str, context: Context) -> None:
    left, right, surface_m2 = found.left, found.right, found.body_surface_m2
    if left.doubt:
        remedy = "" if unfit else "; check the contours, and try ventricle_volume.seed_mm"
        return context.report(causes.WITHHELD, comment_on(found) + remedy)
    mass = f", mass {found.mass_g:.0f} g" + (f" ({found.mass_g / surface_m2:.0f} g/m2)" if surface_m2 else "")
    words = f"{comment_on(found)}, {_stroke(left, surface_m2)}{mass * (not found.mass_doubt)}"
    context.say(
        words.replace("automatic estimate", "as edited") if outlines.is_edited else f"{words}; check the contours"
    )
    if outlines.caveat:
        context.report(causes.BASE_UNSEEN, outlines.caveat)
    if found.mass_doubt:
        context.report(causes.WITHHELD, f"the mass and the wall's thickness are withheld: {found.mass_doubt}")
    if right.doubt:
        return context.report(causes.WITHHELD, f"the right ventricle's numbers are withheld: {right.doubt}")
    volumes = f"{right.end_diastolic_ml:.0f} to {right.end_systolic_ml:.0f} ml, {_stroke(right, surface_m2)}"
    context.say(f"right ventricle: ejects {right.ejection_fraction_percent:.0f}%, {volumes}")


def _record_curves(cine: list[Volume], counted_ml: np.ndarray, found: CardiacFunction, context: Context) -> None:
    has_times, drawn = len({volume.trigger_time_ms for volume in cine}) == len(cine) > 1, counted_ml[:, 2] > 0
    times = np.array([volume.trigger_time_ms if has_times else n + 1 for n, volume in enumerate(cine)])
    columns = [("left", 2, None), ("right", 0, found.right.doubt), ("muscle", 1, found.mass_doubt)]
    curves = {name: (times[drawn], counted_ml[drawn, column]) for name, column, doubt in columns if not doubt}
    context.record(
        Plot("Volumes (estimate)", "time after the trigger (ms)" if has_times else "phase", "ml", curves),
        estimated_ejection_fraction_percent=round(found.left.ejection_fraction_percent, 1),
        estimated_volumes_ml=counted_ml[:, 2].round(1),
        **{
            name: round(getattr(found.left, name), 1)
            for name in ("end_diastolic_ml", "end_systolic_ml", "stroke_volume_ml")
        },
        **{
            name: round(value, 2) for name in ("beats_per_minute", "body_surface_m2") if (value := getattr(found, name))
        },
    )


def _record_wall(outlines: Outlines, axes: Axes, phases: tuple[int, int], context: Context) -> None:
    full_mm, empty_mm = (wall_thickness_mm(outlines.labels[phase], outlines.frame, axes) for phase in phases)
    for name, values in (("wall_thickness_mm", full_mm), ("wall_thickening_percent", 100 * (empty_mm / full_mm - 1))):
        context.record(**{name: [round(float(value), 1) if np.isfinite(value) else None for value in values]})


def comment_on(found: CardiacFunction) -> str:
    """Return the left ventricle's numbers, or why they are withheld, in one line."""
    if (left := found.left).doubt:
        return f"ejection fraction withheld: {left.doubt}"
    volumes = f"{left.end_diastolic_ml:.0f} to {left.end_systolic_ml:.0f} ml"
    return f"automatic estimate: ejection fraction {left.ejection_fraction_percent:.0f}%, {volumes}"


def _stroke(ventricle: VentricularFunction, surface_m2: float) -> str:
    indexed = f", end-diastolic {ventricle.end_diastolic_ml / surface_m2:.0f} ml/m2" if surface_m2 else ""
    return f"stroke volume {ventricle.stroke_volume_ml:.0f} ml{indexed}"


def mask_series(
    cine: list[Volume], outlines: Outlines, masks: list[np.ndarray], found: CardiacFunction
) -> Iterator[Volume]:
    """LVMask in every phase, and then Ventricles, with all three labels, at end-diastole and end-systole."""
    frame, comments = frame_of(cine[0].geometry), (comment_on(found),)
    seed_mm = outlines.frame.middle_of(outlines.labels[found.phases[0]] == Part.LEFT_VENTRICLE)
    for volume, labels in zip(cine, masks, strict=True):
        ml = np.count_nonzero(labels == Part.LEFT_VENTRICLE) * frame.voxel_ml
        meta = {} if found.left.doubt else {"EstimatedVolumeMl": [f"{ml:.1f}"], "SeedMm": [f"{x:.1f}" for x in seed_mm]}
        pixels = (labels == Part.LEFT_VENTRICLE).astype(np.float32)
        yield replace(volume, pixels=pixels, words=("LVMask", "Derived"), role="derived", comments=comments, meta=meta)
    meta = {INTEGER_SCALE: ["1"], MEASUREMENTS: [json.dumps(found.numbers())]}
    for phase in dict.fromkeys(found.phases):
        pixels = masks[phase].astype(np.float32)
        yield replace(
            cine[phase], pixels=pixels, words=("Ventricles", "Derived"), role="derived", comments=comments, meta=meta
        )
