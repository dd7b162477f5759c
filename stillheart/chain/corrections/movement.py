"""A patient who shifts on the table."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.scan import Projections, Scan
from stillheart.encoding.effects.displacement import Displacement
from stillheart.findings import causes
from stillheart.kernels.rows import MixedRows, Rows
from stillheart.motion.bulk import Positions
from stillheart.motion.periods import MATRIX, Period, Periods

_MOVEMENT_S = 1.5  # on each side of its middle
_ADVICE = "ask them to lie still"


def without_movement(
    scan: Scan, positions: Positions, context: Context, tolerance_mm: float, least_share: float, register: bool
) -> Scan:
    """With every still period brought to the place of the first, and the movements between them left out."""
    middles_s = (positions.starts_s[1:] + positions.starts_s[:-1]) / 2
    traces = Plot.traces(middles_s, positions.shifts_mm @ scan.geometry.directions)
    spans_s, periods = np.array([positions.longest_still_s(tolerance_mm)]), list[Period]()
    if register and len(runs := positions.still_runs(tolerance_mm)) > 1:
        spans_s, periods = _registered(scan, positions, runs)
    period = np.searchsorted(spans_s.ravel(), scan.times_s, "right")
    still = period % 2 == 1
    share = still[scan.usable].mean()
    figure = Plot("Position of the body", "time (s)", "mm", traces, spans={"still": spans_s})
    context.record(figure, share_still=round(share, 3))
    if share < least_share:
        context.report(
            causes.MOVEMENT,
            f"the patient never lay still for long, so all data are kept; expect blurring, and {_ADVICE}",
            share_still=share,
        )
    if share < least_share or share == 1:
        return scan
    shots = replace(scan.shots, usable=scan.shots.usable & still[scan.shots.first_readout])
    scan = replace(scan, usable=scan.usable & still, projections=shots)
    distance_mm = float(np.linalg.norm(np.ptp(positions.shifts_mm, axis=0)))
    moved_s = spans_s[0, 1] if spans_s[0, 1] < scan.times_s[-1] else spans_s[0, 0]
    moved = f"the patient moved by about {distance_mm:.0f} mm near {moved_s:.0f} s"
    if len(periods) < 2:
        context.report(
            causes.MOVEMENT,
            f"{moved}; only {spans_s[0, 0]:.0f} s to {spans_s[0, 1]:.0f} s of the scan are used; {_ADVICE}",
            distance_mm=distance_mm,
        )
        return scan
    context.report(
        causes.MOVEMENT,
        f"{moved}; {len(periods)} periods are registered, and {1 - share:.0%} is left out; {_ADVICE}",
        distance_mm=distance_mm,
    )
    shifts_mm = np.array([still.shift_mm for still in periods])
    context.record(period_shifts_lps_mm=(shifts_mm @ scan.geometry.directions).round(1))
    context.record(periods_with_own_coil_maps=sum(still.coil_mixing is not None for still in periods))
    return _together(scan, (period // 2).clip(0, len(periods) - 1), periods)


def _registered(scan: Scan, positions: Positions, runs: list[tuple[int, int]]) -> tuple[np.ndarray, list[Period]]:
    """The periods that can be kept: their starts and ends (period, 2), and how they lie to the first."""
    everything, edges_s = scan.select(True), positions.starts_s
    finder, times_s = Periods(everything.samples(max(scan.geometry.fov_mm) / MATRIX)), scan.times_s[everything.readouts]
    spans_s = edges_s[np.array(runs)]

    def during(start_s: float, stop_s: float) -> np.ndarray:
        return (times_s >= start_s) & (times_s < stop_s)

    masks = [during(*span) for span in spans_s]
    for n, ((_, stop), (start, _)) in enumerate(itertools.pairwise(runs)):
        if start - stop <= 1:  # a longer gap is all movement
            changed_s = times_s[finder.change_point(masks[n], masks[n + 1], during(*edges_s[[stop - 1, start + 1]]))]
            spans_s[n, 1], spans_s[n + 1, 0] = changed_s - _MOVEMENT_S, changed_s + _MOVEMENT_S
    spans_s = np.maximum.accumulate(spans_s.ravel()).reshape(-1, 2)
    spans_s = spans_s[np.ptp(spans_s, axis=1) >= min(2 * _MOVEMENT_S, np.ptp(spans_s, axis=1).max())]
    masks = [during(*span) for span in spans_s]
    longest, unmoved = max(masks, key=np.count_nonzero), Period(np.zeros(3), None, True)
    periods = [unmoved if mask is longest else finder.register(longest, mask) for mask in masks]
    kept = [n for n, period in enumerate(periods) if period.is_registered]
    if (first := masks[kept[0]]) is not longest:  # work during the scan, and the localisers, have the first place
        periods = [unmoved if mask is first else finder.register(first, mask) for mask in masks]
    return spans_s[kept], [periods[n] for n in kept]


def _together(scan: Scan, period: np.ndarray, periods: list[Period]) -> Scan:
    shifts_mm, starts = (
        np.array([still.shift_mm for still in periods]),
        np.searchsorted(period, range(len(periods) + 1)),
    )
    mixings = [(range(*starts[n : n + 2]), p.coil_mixing) for n, p in enumerate(periods) if p.coil_mixing is not None]
    shots = _aligned(scan.shots, period[scan.shots.first_readout], shifts_mm @ scan.geometry.superior)

    def mixed(echo: Scan) -> Scan:
        return replace(echo, data=MixedRows(echo.data, mixings)) if mixings else echo

    effects, echoes = (*scan.effects, Displacement(shifts_mm[period][None])), tuple(map(mixed, scan.echoes))
    return replace(mixed(scan), projections=shots, effects=effects, echoes=echoes)


def _aligned(shots: Projections, period: np.ndarray, rises_mm: np.ndarray) -> Projections:
    """Each period's projections moved back, and then given the mean of the first's."""
    blocks, first_mean = [], None
    for n, rise_mm in enumerate(rises_mm):
        steps = rise_mm / (shots.step_mm or np.inf)
        moving = ndimage.shift(np.eye(shots.magnitude.shape[2]), (0, -steps), mode="nearest")
        block = shots.magnitude[period == n] @ moving.astype(np.float32)
        mean = block[shots.usable[period == n]].mean(0)
        first_mean = mean if first_mean is None else first_mean
        blocks.append(block + (first_mean - mean))
    return replace(shots, magnitude=Rows(blocks))
