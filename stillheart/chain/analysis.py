"""Analyses of a scan that several steps make."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from stillheart.anatomy.heart import Region, locate_heart
from stillheart.chain.ahead import Earlier
from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.scan import Scan
from stillheart.motion.agreement import phase_offset
from stillheart.motion.breathing.inav import BeatShifts
from stillheart.motion.bulk import MATRIX, Positions, body_positions
from stillheart.motion.symphonic import CINE_MATRIX, Synchronicity, find_phases
from stillheart.mrd.geometry import Geometry


def positions_of(scan: Scan, before: Positions | None = None) -> Positions:
    """Return where the body lay in each few seconds of the scan. Blocks from `before` are not gridded again."""
    before = before if before and before.images is not None else None
    rest = scan.select(scan.times_s >= before.starts_s[-2] if before else True)
    found = body_positions(rest.samples(max(scan.geometry.fov_mm) / MATRIX), scan.times_s[rest.readouts], before)
    return positions_of(scan) if before and found.images is None else found


def heart_of(scan: Scan) -> Region:
    """Return where `self_gating` saw the heart, or else find it by its beat or its brightness."""
    gating = scan.gating
    if gating and gating.travel:
        return gating.travel.heart
    if scan.navigation is not None or gating is None or not gating.has_heartbeat:
        bright = locate_heart(scan.select(True).samples(resolution_mm=6))
        return _within_the_template(bright, scan.navigation, scan.geometry) if scan.navigation else bright
    phase = gating.phase(scan.times_s)
    beating = scan.select(np.isfinite(phase))
    return locate_heart(beating.samples(resolution_mm=6), phase[beating.readouts])


def _within_the_template(bright: Region, beats: BeatShifts, geometry: Geometry) -> Region:
    """The brightest body may be an arm. The navigator knows better, but for the direction through its plane."""
    corners_mm = (beats.template_mm - geometry.position_mm) @ geometry.directions.T
    is_blind = np.abs(geometry.directions @ beats.blind_direction) > 0.7
    centre_mm, radii_mm = corners_mm.mean(0), np.ptp(corners_mm, axis=0) / 2
    if (np.abs(bright.centre_mm - centre_mm) < radii_mm / 2)[~is_blind].all():
        return bright
    return Region(np.where(is_blind, 0, centre_mm), np.where(is_blind, radii_mm.max(), radii_mm))


def volume_curve(
    scan: Scan, phase: np.ndarray, nonlinear: bool, context: Context
) -> tuple[Synchronicity, dict[str, float]]:
    """From the readouts' phases to the mean curve, and the phases of MD, ES and ED on it."""
    beating = scan.select(np.isfinite(phase))
    samples = beating.samples(max(scan.geometry.fov_mm) / CINE_MATRIX)
    ((found, centres),) = context.compute(find_phases, [(samples, phase[beating.readouts], scan.gating, nonlinear)])
    kept = found.frame_of_minimum >= 0
    plane = np.argmax(kept.sum((1, 2)))
    picture = np.where(kept[plane], 100 * found.frame_of_minimum[plane] / len(found.curve), np.nan)[::-1]
    context.record(Plot("Synchronicity map", picture=picture, colour_label="darkest at (% of the beat)"))
    return found, centres


def carried_over_curve(earlier: Earlier | None, phase: np.ndarray) -> tuple[Synchronicity, dict[str, float]] | None:
    """An earlier (phases of the readouts, *`volume_curve`) against the present triggers, if the two sets agree."""
    if not (earlier and earlier.settles_motion):
        return None
    then = earlier.result[0]
    if (offset := phase_offset(then, phase[: len(then)])) is None:
        return None
    _, found, centres = earlier.adopt()
    curve = ndimage.shift(found.curve, offset * len(found.curve), mode="grid-wrap")
    return replace(found, curve=curve), {name: (centre + offset) % 1 for name, centre in centres.items()}
