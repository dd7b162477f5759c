"""Correcting gradient delays without a calibration scan."""

from dataclasses import replace

import numpy as np

from stillheart.acquisition.description import Correction
from stillheart.acquisition.trajectories.gradient_delays import CENTRAL_SAMPLES, delayed, estimate_delays
from stillheart.acquisition.trajectories.planar_delays import central_spokes, delayed_in_planes, estimate_planar_delays
from stillheart.chain import Context, Earlier, Scan, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.corrections.signal import changes_of
from stillheart.compute import in_parallel
from stillheart.encoding.trajectory import Spokes, Trajectory
from stillheart.findings import causes

_SPOKES_IN_EACH_HALF = 1500
_LEAST_SPOKES = 200
_AGREEMENT_SAMPLES = 0.1
_NEGLIGIBLE_SAMPLES = 0.05


class GradientDelays(WorksAhead):
    """Estimate the gradients' delays from where spokes cross, in 2D, a stack or 3D, and correct the trajectory."""

    consumes = produces = (Scan,)
    needs = (Trajectory,)

    enabled: bool = True
    """With false, the scan passes unchanged."""

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        delays = None
        if not self.enabled or context.acquisition.kind in ("cartesian", "spiral"):
            pass
        elif not (isinstance(scan.k, Spokes) and scan.k.is_3d):
            scan = _in_planes(scan, context)
        elif scan.usable.sum() >= _LEAST_SPOKES and scan.k.radii[0] < -0.1 * scan.k.radii[-1]:
            is_known = earlier and earlier.scan.usable.sum() >= 2 * _SPOKES_IN_EACH_HALF  # they do not change in a scan
            delays = earlier.adopt() if earlier and is_known else _estimate(scan, scan.k, context)
            if np.abs(delays).max() > _NEGLIGIBLE_SAMPLES:
                backwards = context.acquisition.reversed_echoes  # their samples were turned round, and the lag too
                signs = (-1 if n in backwards else 1 for n in range(1, 1 + len(scan.echoes)))
                echoes = tuple(_delayed(echo, sign * delays) for echo, sign in zip(scan.echoes, signs, strict=True))
                scan = replace(_delayed(scan, delays), echoes=echoes)
        yield scan
        return delays


def _in_planes(scan: Scan, context: Context) -> Scan:
    if (found := central_spokes(scan.k, scan.usable)) is None:
        return scan
    if (delays := estimate_planar_delays(scan.data[found[0]], found[1])) is None:
        finding, evidence = "gradient delays are not corrected", "the spokes do not agree where they cross"
        context.correct(Correction(finding, evidence, "trajectory.gradient_delay_samples", is_warning=False))
        return scan
    context.record(delays_samples=delays.round(3))
    return (
        replace(scan, trajectory=delayed_in_planes(scan.k, delays))
        if np.abs(delays).max() > _NEGLIGIBLE_SAMPLES
        else scan
    )


def _delayed(scan: Scan, delays: np.ndarray) -> Scan:
    return replace(scan, trajectory=delayed(scan.k, delays)) if isinstance(scan.k, Spokes) else scan


def _estimate(scan: Scan, spokes: Spokes, context: Context) -> np.ndarray:
    """Believed only as far as two independent halves of the spokes agree."""
    centre = int(np.abs(spokes.radii).argmin())
    around = slice(max(centre - CENTRAL_SAMPLES, 0), centre + CENTRAL_SAMPLES + 1)
    positions = spokes.radii[around] / np.diff(spokes.radii).mean()
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(scan.usable))[: 2 * _SPOKES_IN_EACH_HALF]
    directions = spokes.directions / np.linalg.norm(spokes.directions, axis=1, keepdims=True)
    gains = np.ones((len(directions), 1, 1), np.complex64)
    if has_shots := scan.projections is not None and scan.projections.usable.sum() > 1:
        gains[scan.usable, 0, 0] = changes_of(scan, by_spoke=False).gains
    first, second = in_parallel(
        lambda half: estimate_delays(scan.data[half, around] / gains[half], directions[half], positions),
        np.array_split(chosen, 2),
    )
    delays, settled = (first + second) / 2, np.abs(first - second) < _AGREEMENT_SAMPLES
    if not settled[:2].all():
        context.report(causes.TRAJECTORY_UNSURE, "the data do not settle the gradient delays, so none are corrected")
        return np.zeros(3)
    if has_shots and abs(delays[2] - delays[:2].mean()) > _NEGLIGIBLE_SAMPLES:
        # Fat that recovers along each shot changes with the polar angle, and so mimics a delay along z.
        settled[2] &= "gain along the shot" not in changes_of(_delayed(scan, delays), by_spoke=True).left_alone
    if not settled[2]:
        delays[2] = delays[:2].mean()
        finding = "the delay along z is taken as the mean of x and y"
        context.correct(Correction(finding, "the data do not settle it", is_warning=False))
    context.record(delays_samples=delays.round(3))
    return delays
