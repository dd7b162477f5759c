"""The left ventricle by a threshold between blood and muscle, which suits phantoms. In people it reads too small."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stillheart.anatomy.axes import Axes
from stillheart.anatomy.landmarks import landmarks
from stillheart.anatomy.left_ventricle import find_left_ventricle
from stillheart.anatomy.pools import Field, Pools
from stillheart.anatomy.ventricle import Ventricle, extremes_of_binned, segment_ventricle
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.gadget import Items
from stillheart.chain.volume import Volume, magnitudes
from stillheart.findings import causes


def axes_by_threshold(frames: list[Volume], seed_mm: np.ndarray | None) -> Axes | str:
    """Or else why there are none."""
    geometry = frames[0].geometry
    voxel_mm, to_image = geometry.voxel_mm[::-1], geometry.directions[::-1].T
    pools = Pools(np.abs(frames[0].pixels), voxel_mm)
    swing = Field(np.ptp(magnitudes(frames), axis=0), voxel_mm) if len(frames) > 2 else None
    seed = None if seed_mm is None else geometry.to_voxels(seed_mm)[::-1] * voxel_mm
    found = find_left_ventricle(pools, to_image, swing, seed)
    marks = landmarks(found.cavity, pools, to_image[2]) if found and not found.doubt else None
    if marks is None:
        return (found.doubt or "no right ventricle was found") if found else "no walled pool of blood was found"
    places = (
        geometry.to_patient(at[::-1] / geometry.voxel_mm) for at in (marks.apex_mm, marks.valve_mm, marks.root_mm)
    )
    return Axes(*places, *(way[::-1] @ geometry.directions for way in (marks.to_right_ventricle, marks.to_outflow)))


def measure_by_threshold(cine: list[Volume], given_mm: tuple[float, ...] | None, context: Context) -> Items:
    """Outline a phantom's left ventricle by its brightness, and send its numbers and masks."""
    geometry, seed = cine[0].geometry, None
    if given_mm is not None:
        seed = np.rint(geometry.to_voxels(np.array(given_mm))).astype(int)[::-1]
        if (seed < 0).any() or (seed >= geometry.shape).any():
            context.report(causes.WITHHELD, "ejection fraction withheld: seed_mm lies outside the image")
            return
    pixels = magnitudes(cine)
    found = segment_ventricle(pixels, geometry.voxel_mm[::-1], seed, geometry.directions[::-1].T)
    seed_mm = geometry.to_patient(found.seed[::-1]).round(1)
    context.record(*_contours(pixels, found, geometry.voxel_mm[::-1]), seed_mm=seed_mm)
    if found.doubt:
        comment = f"ejection fraction withheld: {found.doubt}"
        context.report(causes.WITHHELD, f"{comment}; check the LVMask series, and try ventricle_volume.seed_mm")
    else:
        comment = _tell(found, cine, context)
    for volume, mask, ml in zip(cine, found.masks, found.volumes_ml, strict=True):
        meta = {} if found.doubt else {"EstimatedVolumeMl": [f"{ml:.1f}"]}
        if given_mm is not None or not found.doubt:  # it spares `standard_views` the search
            meta["SeedMm"] = [str(mm) for mm in given_mm or seed_mm]
        words = ("LVMask", "Derived")
        yield replace(
            volume, pixels=mask.astype(np.float32), words=words, role="derived", comments=(comment,), meta=meta
        )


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
