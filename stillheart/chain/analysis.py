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
from stillheart.motion.bulk import MATRIX, Positions, body_positions
from stillheart.motion.symphonic import CINE_MATRIX, Synchronicity, find_phases


def positions_of(scan: Scan) -> Positions:
    """Return where the body lay in each few seconds of the scan."""
    everything = scan.select(True)
    return body_positions(everything.samples(max(scan.geometry.fov_mm) / MATRIX), scan.times_s[everything.readouts])


def heart_of(scan: Scan) -> Region:
    """Return where `self_gating` saw the heart, or else find it by its beat or its brightness."""
    gating = scan.gating
    if gating and gating.travel:
        return gating.travel.heart
    if scan.navigation is not None or gating is None or not gating.has_heartbeat:
        return locate_heart(scan.select(True).samples(resolution_mm=6))
    phase = gating.phase(scan.times_s)
    beating = scan.select(np.isfinite(phase))
    return locate_heart(beating.samples(resolution_mm=6), phase[beating.readouts])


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
