"""Signal that changes although nothing moves: wash-out, a drifting phase, eddy currents."""

from dataclasses import replace

import numpy as np

from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.scan import Scan
from stillheart.chain.spoke_centres import centres_of
from stillheart.encoding.effects.gain import Gain
from stillheart.encoding.trajectory import Spokes
from stillheart.findings import causes
from stillheart.kernels.rows import Rows
from stillheart.motion.components import unexplained
from stillheart.motion.signal_changes import SignalChanges, signal_changes, slow_functions

_WARNED_CHANGE = 0.2
_WARNED_RECOVERY = 0.1  # RMS; at 0.24, a chest's Final had a quarter more error


def changes_of(scan: Scan, by_spoke: bool) -> SignalChanges:
    """Its terms are of the usable readouts. Only once gradient delays are corrected can they be `by_spoke` too."""
    spokes, chosen = scan.k, np.flatnonzero(scan.usable)
    if not (isinstance(spokes, Spokes) and spokes.is_3d) or len(chosen) < 100:
        return SignalChanges()
    centre, shot = centres_of(scan, spokes, chosen), scan.shot_of_readout[chosen]
    if not by_spoke:
        return signal_changes(centre, scan.times_s[chosen], shot)
    place = (chosen - scan.shots.first_readout[shot]).clip(0, 255)
    return signal_changes(centre, scan.times_s[chosen], shot, spokes.directions[chosen], place)


def with_gains(scan: Scan, context: Context) -> Scan:
    """With a `Gain` for whatever changes, and with the slow changes taken out of the projections."""
    found, times_s = changes_of(scan, by_spoke=True), scan.times_s[scan.usable]
    sizes = {name: float(np.std(term)) for name, term in found.terms.items()}
    context.record(**{f"{name}, RMS": round(size, 3) for name, size in sizes.items()})
    context.record(**{f"not a {name}, RMS": round(size, 3) for name, size in found.left_alone.items()})
    if (recovery := found.left_alone.get("gain along the shot", 0)) > _WARNED_RECOVERY:
        context.report(
            causes.BRIGHT_FAT,
            f"the signal changes by {recovery:.0%} along each shot, as when fat recovers from its saturation; expect "
            "streaks near fat, and use shorter shots or water excitation",
            recovery=recovery,
        )
    elif recovery:
        context.say("some tissue changes along each shot, as fat does after its saturation; the image has its mean")
    if not found.terms:
        return scan
    context.say("corrected, by RMS: " + ", ".join(f"{name} {size:.2f}" for name, size in sizes.items()))
    gains, some = np.ones(len(scan.heads), np.complex64), slice(None, None, len(times_s) // 1500 + 1)
    gains[scan.usable] = found.gains
    curves = {"size": np.abs(found.gains), "phase (rad)": np.angle(found.gains)}
    context.record(Plot("Gain", "time (s)", points={name: (times_s[some], v[some]) for name, v in curves.items()}))
    scan = replace(scan, effects=(*scan.effects, Gain(gains)))
    level = np.exp(found.terms.get("slow gain", np.zeros(len(times_s))).real)
    if abs(level[-1] - 1) > _WARNED_CHANGE:
        context.report(
            causes.SIGNAL_CHANGE,
            f"the signal changed by {level[-1] - 1:+.0%} during the scan, as when contrast washes out. That is "
            "corrected, but costs SNR; scan sooner after the injection, or infuse slowly",
            change=level[-1] - 1,
        )
    if np.ptp(level) < _WARNED_CHANGE / 4:
        return scan
    return _with_level_projections(scan, np.interp(scan.shot_times_s, times_s, level))


def _with_level_projections(scan: Scan, gains: np.ndarray) -> Scan:
    """Over their `gains` (shot,), and without any slow change, which would pass for a drift of the breath."""
    shots, values = scan.shots, scan.shots.magnitude[:]
    values /= gains.astype(np.float32)[:, None, None]
    kept = values[shots.usable].reshape(shots.usable.sum(), -1)
    level = unexplained(kept, slow_functions(scan.shot_times_s[shots.usable])) + kept.mean(0)
    values[shots.usable] = level.reshape(-1, *values.shape[1:])
    return replace(scan, projections=replace(shots, magnitude=Rows([values])))
