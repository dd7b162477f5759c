"""Testing a scan against itself."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from stillheart.anatomy.chambers import find_chambers
from stillheart.anatomy.parts import CHAMBERS
from stillheart.chain import Context, Earlier, Plot, Scan, Selection, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.heart.pictures import frame_of
from stillheart.checks.dark_band import sign_change
from stillheart.checks.misfit import CoarseBody, Misfit, noise_floor
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples, some_of
from stillheart.encoding.trajectory import Spokes, Trajectory
from stillheart.findings import causes
from stillheart.motion.resting import quiet_phase
from stillheart.motion.self_gating import self_gate

_LEAST_READOUTS, _MOST_READOUTS, _LEFT_OUT_EVERY = 2500, 6000, 4
_QUIET_SHARE = 0.45  # of the beat
_SLOWER_THAN_A_BREATH_S = 4.0
_LEAST_WASH_OUT = 0.1  # of the signal's power; less leaves no misfit to speak of
_PERIODS = 12
_BAND_MATRIX = 40
_DOUBTFUL, _GROSS = 0.1, 0.4  # breath and beat leave 0.03 to 0.05 in simulated adults
_USUAL_PEAK, _STANDS_OUT = 1.4, 2.2  # of the worst period over the median one; and of any part, to be named
_RAISED_NOISE = 1.25  # a noise measurement is good to about a tenth
_BANDED = 0.4  # bright fat of the opposite sign gives up to 0.15, and a curved band 0.6 or more
_UNCHANGED = 1.1


@dataclass
class _Tested:
    body: CoarseBody
    share: float

    def predicts(self, samples: Samples, courses: np.ndarray) -> bool:
        """Tell whether later readouts fit as well as those that were tested."""
        is_alike = len(courses) == len(self.body.images)
        return is_alike and self.body.misfit_to(samples, courses).share < _UNCHANGED * self.share


class Consistency(WorksAhead):
    """Fit a coarse image of the breathing body to some of a 3D radial scan's quiet spokes, and predict the others.

    The misfit earns the verdict whatever its cause, and its spread over coils, time and the shot hints at that cause.
    It also looks for noise beyond the measured, and for a dark band through the heart.
    """

    consumes = produces = (Scan,)
    needs = (Trajectory,)

    enabled: bool = True
    """With false, nothing is tested."""

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        is_tested = self.enabled and isinstance(scan.k, Spokes) and scan.k.is_3d
        is_tested &= scan.usable.sum() >= _LEAST_READOUTS
        if is_tested and earlier and earlier.has_most_readouts:
            late = earlier.adopt()
            yield scan  # its images go first, and only the verdict waits for the last readouts' test
            return _tested(scan, late, context)
        tested = _tested(scan, None, context) if is_tested else None
        yield scan
        return tested


def _resting(scan: Scan) -> tuple[Selection, np.ndarray]:
    """Return readouts of all breaths in which the heart rests, and the courses (course, selected readout) of the body.

    One is the breath, but without its trend: a fault that comes and goes shows in that signal as a slow step.
    Another is that of tissue, such as fat, which does not share a wash-out's gain.
    """
    gating, courses = scan.gating, list[np.ndarray]()
    if gating is None and scan.projections and scan.projections.usable.sum() > _PERIODS:
        gating = self_gate(scan.projection_components())
    is_quiet = quiet_phase(gating, scan.times_s, _QUIET_SHARE) if gating and gating.has_heartbeat else True
    resting = scan.select(is_quiet if np.sum(scan.usable & is_quiet) >= _LEAST_READOUTS else True)
    resting = resting.subset(some_of(len(resting.readouts), _MOST_READOUTS))
    if gating and (signal := gating.breathing):
        trend = ndimage.gaussian_filter1d(signal.values, _SLOWER_THAN_A_BREATH_S / np.diff(signal.times_s).mean())
        courses.append(np.interp(scan.times_s[resting.readouts], signal.times_s, signal.values - trend))
    if np.ptp(power := resting.samples(lazy=True).model().power) > _LEAST_WASH_OUT:
        courses.append(power**-0.5)
    return resting, np.array([np.ones(len(resting.readouts)), *(own - own.mean() for own in courses)], np.float32)


def _tested(scan: Scan, late: _Tested | None, context: Context) -> _Tested:
    (resting, courses), grid = _resting(scan), CoarseBody.grid_for(max(scan.geometry.fov_mm))
    is_left_out = np.arange(len(resting.readouts)) % _LEFT_OUT_EVERY == 0
    seen, unseen = (resting.subset(np.flatnonzero(chosen)) for chosen in (~is_left_out, is_left_out))
    left_out = unseen.samples(grid.voxel_mm[0]), courses[:, is_left_out]
    if late and late.predicts(*left_out):
        return late
    _test_the_noise(scan, context)
    body = CoarseBody.fitted_to(seen.samples(grid.voxel_mm[0]), courses[:, ~is_left_out], grid)
    misfit = body.misfit_to(*left_out)
    if _is_explained(misfit, unseen, context):  # or else streaks would pass for a band
        _look_for_a_band(resting, context)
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


def _look_for_a_band(resting: Selection, context: Context) -> None:
    geometry = resting.scan.geometry
    resolution_mm = max(geometry.fov_mm) / _BAND_MATRIX
    images = CoarseGridding(resting.samples(resolution_mm), resolution_mm).images()
    frame = frame_of(replace(geometry, matrix=images.shape[2::-1]))
    if not (chambers := find_chambers(root_sum_of_squares(images), frame)):
        return
    change = sign_change(images, frame.sampled(chambers.probabilities[..., CHAMBERS].sum(-1), chambers.frame) > 0.5)
    context.record(sign_change=round(change, 2))
    if change > _BANDED:
        text = "the signal changes its sign across a plane through the heart, as at a balanced sequence's dark band"
        context.report(causes.DARK_BAND, f"{text}; shim, or shift the frequency", sign_change=change)
