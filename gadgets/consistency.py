"""Testing a scan against itself."""

from dataclasses import dataclass, replace

import numpy as np

from stillheart.anatomy.chambers import find_chambers
from stillheart.anatomy.parts import Part
from stillheart.chain import Context, Earlier, Plot, Scan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.heart.ventricles import frame_of
from stillheart.checks.dark_band import sign_change
from stillheart.checks.misfit import CoarseBody, Misfit, noise_floor
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import some_of
from stillheart.encoding.trajectory import Spokes, Trajectory
from stillheart.findings import causes
from stillheart.motion.resting import quiet_readouts

_LEAST_READOUTS, _MOST_READOUTS, _LEFT_OUT_EVERY = 2500, 6000, 4
_PERIODS = 12
_BAND_MATRIX = 40
_CHAMBERS = list(Part)[Part.RIGHT_VENTRICLE : Part.AORTIC_ROOT]
_DOUBTFUL, _GROSS = 0.16, 0.5  # breath and beat leave 0.06 to 0.12 in simulated adults
_USUAL_PEAK, _STANDS_OUT = 1.4, 2.2  # of the worst period over the median one; and of any part, to be named
_RAISED_NOISE = 1.25  # a noise measurement is good to about a tenth
_BANDED = 0.4  # bright fat of the opposite sign gives up to 0.15, and a curved band 0.6 or more
_UNCHANGED = 1.1


@dataclass
class _Tested:
    body: CoarseBody
    share: float


class Consistency(WorksAhead):
    """Fit a coarse image of the body to some of a 3D radial scan's quiet spokes, and predict the others.

    The misfit earns the verdict whatever its cause, and its spread over coils, time and the shot hints at that cause.
    It also looks for noise beyond the measured, and for a dark band through the heart.
    """

    consumes = produces = (Scan,)
    needs = (Trajectory,)

    enabled: bool = True
    """With false, nothing is tested."""

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        is_tested = self.enabled and isinstance(scan.k, Spokes) and scan.k.is_3d
        quiet = _quiet(scan) if is_tested else None
        tested = _tested(quiet, earlier, context) if quiet and len(quiet.readouts) >= _LEAST_READOUTS else None
        yield scan
        return tested


def _quiet(scan: Scan) -> Selection:
    """Return readouts in which the heart rests, with the breath's translation, as far as the gating so far can tell."""
    gating = scan.gating
    chosen = scan.usable & (quiet_readouts(gating, scan.times_s) if gating and gating.has_heartbeat else True)
    quiet = scan.select(chosen if chosen.sum() >= _LEAST_READOUTS else True)
    quiet = quiet.subset(some_of(len(quiet.readouts), _MOST_READOUTS))
    if gating and gating.travel:
        depth = gating.breathing_at(scan.times_s[quiet.readouts])
        body_mm = gating.travel.amplitude_mm / 2  # between the heart and the still back
        quiet.displacement = Displacement(np.outer(depth, body_mm)[None])
    return quiet


def _tested(quiet: Selection, earlier: Earlier | None, context: Context) -> _Tested:
    scan, is_left_out = quiet.scan, np.arange(len(quiet.readouts)) % _LEFT_OUT_EVERY == 0
    seen, unseen = (quiet.subset(np.flatnonzero(chosen)) for chosen in (~is_left_out, is_left_out))
    _test_the_noise(scan, context)
    if earlier and earlier.has_most_readouts:
        body = earlier.result.body
        if body.misfit_to(unseen.samples(body.grid.voxel_mm[0])).share < _UNCHANGED * earlier.result.share:
            return earlier.adopt()
    grid = CoarseBody.grid_for(max(scan.geometry.fov_mm))
    body = CoarseBody.fitted_to(seen.samples(grid.voxel_mm[0]), grid)
    misfit = body.misfit_to(unseen.samples(grid.voxel_mm[0]))
    if _is_explained(misfit, unseen, context):  # or else streaks would pass for a band
        _look_for_a_band(quiet, context)
    return _Tested(body, misfit.share)


def _is_explained(misfit: Misfit, unseen: Selection, context: Context) -> bool:
    scan, readouts, share = unseen.scan, unseen.readouts, misfit.share
    period_s = scan.times_s[-1] / _PERIODS * (1 + 1e-6)
    in_time = misfit.by((scan.times_s[readouts] / period_s).astype(int), 0)
    spreads = {f"near {(np.nanargmax(in_time) + 0.5) * period_s:.0f} s": in_time}
    spreads["in some coils"] = misfit.by(np.arange(scan.data.shape[2]), 2)
    if scan.projections is not None:
        in_shot = misfit.by(readouts - scan.shots.first_readout[scan.shot_of_readout[readouts]], 0)
        spreads[f"at spoke {np.nanargmax(in_shot) + 1} of the shots"] = in_shot
    peaks = {where: float(np.nanmax(own) / (np.nanmedian(own) or 1)) for where, own in spreads.items()}
    context.record(misfit=round(share, 3), worst_period=round(np.nanmax(in_time), 3))
    times_s = (np.arange(len(in_time)) + 0.5) * period_s
    context.record(Plot("Misfit to left-out readouts", "time (s)", "share of the signal", {"_": (times_s, in_time)}))
    where = max(peaks, key=peaks.__getitem__)
    if max(share, np.nanmax(in_time) / _USUAL_PEAK) <= _DOUBTFUL:
        return True
    hint = f"most of all {where}" if peaks[where] > _STANDS_OUT else "throughout the scan, for no known cause"
    text = f"the image does not explain the data: left-out readouts miss it by {share:.0%}, {hint}"
    context.report(causes.GROSS_MISFIT if share > _GROSS else causes.MISFIT, text, misfit=share, peak=peaks[where])
    return False


def _test_the_noise(scan: Scan, context: Context) -> None:
    if not scan.noise_sigma:
        return
    usable = np.flatnonzero(scan.usable)
    ends = scan.data[usable[:: len(usable) // _MOST_READOUTS + 1], -max(scan.data.shape[1] // 4, 9) :]
    floors = np.array([noise_floor(part) for part in np.array_split(ends, _PERIODS)]) / scan.noise_sigma
    ratio = float(np.sqrt(np.mean(floors**2)))
    context.record(noise_over_measured=round(ratio, 2))
    if ratio > _RAISED_NOISE:
        text = f"the readouts have {ratio:.1f} times the noise that was measured, and at worst {floors.max():.1f} times"
        context.report(causes.NOISE_RAISED, text, ratio=ratio, worst=floors.max())


def _look_for_a_band(quiet: Selection, context: Context) -> None:
    geometry = quiet.scan.geometry
    resolution_mm = max(geometry.fov_mm) / _BAND_MATRIX
    images = CoarseGridding(quiet.samples(resolution_mm), resolution_mm).images()
    frame = frame_of(replace(geometry, matrix=images.shape[2::-1]))
    if not (chambers := find_chambers(root_sum_of_squares(images), frame)):
        return
    change = sign_change(images, frame.sampled(chambers.probabilities[..., _CHAMBERS].sum(-1), chambers.frame) > 0.5)
    context.record(sign_change=round(change, 2))
    if change > _BANDED:
        text = "the signal changes its sign across a plane through the heart, as at a balanced sequence's dark band"
        context.report(causes.DARK_BAND, f"{text}; shim, or shift the frequency", sign_change=change)
