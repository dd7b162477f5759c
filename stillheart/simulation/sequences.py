"""When and where in k-space each sequence samples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.encoding.fourier import frequencies
from stillheart.encoding.trajectory import GOLDEN_ANGLE, CartesianLines, Spokes, phyllotaxis
from stillheart.errors import StillheartError
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace, Limit
from stillheart.mrd.limits import at_most
from stillheart.mrd.messages import ACQUISITION_HEAD, Flag
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.subject import LONGEST_SCAN_S, Subject

_CORONAL_HEAD_FOOT_READOUT = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
_NAVIGATOR_LINES, _ARM_LINES, _SEGMENT_LINES = 14, 22, 24
_TINY_GOLDEN_STEP = 1 / ((1 + np.sqrt(5)) / 2 + 7)
_MOST_READOUTS = 1 << 21  # sixteen times the published scan


@dataclass
class Schedule:
    """One entry a readout. The functions take some readouts and give (readout, sample, 3) in cycles per voxel."""

    geometry: Geometry
    encodings: list[EncodingSpace]
    times_s: np.ndarray
    nominal_k: Callable[[slice | np.ndarray], np.ndarray]
    sent_dimensions: int = 0
    centre_sample: int = 0
    k_error: Callable[[slice | np.ndarray], np.ndarray] | None = None
    gain: np.ndarray | None = None
    contraction: np.ndarray | None = None
    """If the sequence, not the clock, decides it."""
    inspiration: np.ndarray | None = None
    chest_wall: bool = True
    heads: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.heads = np.zeros(len(self.times_s), ACQUISITION_HEAD)


def schedule(protocol: Protocol, subject: Subject) -> Schedule:
    sequences = {"free_running": _free_running, "inav": _inav, "nav_gated": _nav_gated, "spiral_stack": _spiral_stack}
    _, lines, partitions = protocol.matrix
    counts = {"free_running": protocol.shots * protocol.spokes_per_shot, "spiral_stack": protocol.shots * partitions}
    count = counts.get(protocol.sequence, lines * partitions)
    at_most("the number of readouts to simulate", count, _MOST_READOUTS)
    at_most("the scan's length in seconds", round(count * protocol.repetition_time_ms / 1000), LONGEST_SCAN_S - 10)
    return sequences[protocol.sequence](protocol, subject)


def _free_running(protocol: Protocol, subject: Subject) -> Schedule:
    geometry, count = Geometry(protocol.matrix, protocol.fov_mm), protocol.shots * protocol.spokes_per_shot
    shot, spoke = np.divmod(np.arange(count), protocol.spokes_per_shot)
    samples = 2 * protocol.matrix[0]
    directions = phyllotaxis(shot, spoke, protocol.shots, protocol.spokes_per_shot, protocol.polar_law)
    spokes = Spokes(directions, frequencies(samples))
    limits = {"kspace_encoding_step_1": _limit((count - 1) % 65536 + 1), "segment": _limit(protocol.shots)}
    times_s = np.arange(count) * protocol.repetition_time_ms / 1000
    # The big jump back to the pole leaves eddy currents that displace the head-foot spoke and ripple its signal.
    jump = np.roll(spokes.directions, 1, 0) * [1, 1, 0] * (spoke == 0)[:, None]
    azimuth = np.arctan2(jump[:, 1], jump[:, 0])
    ripple = (spoke == 0) * (0.012 * np.sin(3 * azimuth + 1) + 0.008 * np.cos(5 * azimuth))
    error = (0.25 * protocol.eddy_currents * jump - spokes.directions * protocol.gradient_delay_samples) / samples
    eddy = subject.random("eddy phase").normal(size=3)
    phase = 0.4 * directions @ eddy / np.linalg.norm(eddy) + 0.25 * subject.inspiration(times_s)
    turn = np.exp(1j * protocol.phase_errors * (phase + 0.6 * times_s / times_s[-1]))
    plan = Schedule(
        geometry, [EncodingSpace(geometry, geometry, "radial", limits)], times_s, spokes.__getitem__,
        3 * protocol.send_trajectory, samples // 2, lambda part: error[part, None],
        (1 + protocol.eddy_currents * ripple) * (1 + 1.2 * np.exp(-times_s / 0.35)) * turn,
    )  # fmt: skip
    plan.heads["idx"]["kspace_encode_step_1"], plan.heads["idx"]["segment"] = np.arange(count) % 65536, shot
    return plan


def _spiral_stack(protocol: Protocol, _: Subject) -> Schedule:
    geometry, (side, partitions) = Geometry(protocol.matrix, protocol.fov_mm), protocol.matrix[::2]
    rotation, step = np.divmod(np.arange(protocol.shots * partitions), partitions)
    # An Archimedean spiral, sampled about twice a k-space cell along its length.
    turns, fine = side / 2 / protocol.spiral_arms, np.linspace(0, 1, 4000)
    length = np.cumsum(np.hypot(1, 2 * np.pi * turns * fine)) / len(fine) * side / 2
    radius = np.interp(np.linspace(length[0], length[-1], 2 * int(length[-1])), length, fine)
    arm = 0.5 * radius * np.exp(2j * np.pi * turns * radius)
    kz = (
        np.arange(len(step)) * _TINY_GOLDEN_STEP % 1 - 0.5 if protocol.tiny_golden_kz else frequencies(partitions)[step]
    )

    def k(part: slice | np.ndarray) -> np.ndarray:
        plane = arm * np.exp(-1j * GOLDEN_ANGLE * rotation[part, None])
        return np.stack(np.broadcast_arrays(plane.real, plane.imag, kz[part, None]), -1).astype(np.float32)

    limits = {"kspace_encoding_step_1": _limit(protocol.shots), "kspace_encoding_step_2": _limit(partitions)}
    plan = Schedule(
        geometry, [EncodingSpace(geometry, geometry, "spiral", limits)],
        np.arange(len(step)) * protocol.repetition_time_ms / 1000, k, 3 if protocol.tiny_golden_kz else 2,
        k_error=lambda part: -np.gradient(k(part), axis=1) * protocol.gradient_delay_samples,
    )  # fmt: skip
    plan.heads["idx"]["kspace_encode_step_1"], plan.heads["idx"]["kspace_encode_step_2"] = rotation, step
    return plan


def spiral_like_arms(shape: tuple[int, int], acceleration: float, lines_per_arm: int) -> np.ndarray:
    """(arm, line, 2) z and y steps: a full centre of 20% of each side, and a density that falls exponentially outside.

    Each arm takes one line from each ring, centre first, and arms follow at the golden angle.
    Prieto et al., J Magn Reson Imaging 2015;41:738; Bustin et al., Magn Reson Med 2019;81:102.
    """
    steps = np.argwhere(np.ones(shape, bool))
    place = (steps - np.array(shape) // 2) / (np.array(shape) / 2)
    radius, angle = np.hypot(*place.T), np.arctan2(*place.T)
    arms = max(round((radius <= 1).sum() / acceleration / lines_per_arm), 1)
    # A jittered low-discrepancy threshold spreads the lines evenly without making a lattice.
    threshold = (steps @ [0.7548777, 0.5698403] + np.random.default_rng(0).uniform(0, 0.15, len(steps))) % 1
    rank = np.where((np.abs(place) <= 0.2).all(1), -1, np.where(radius <= 1, threshold * np.exp(2.5 * radius), np.inf))
    chosen = np.argsort(rank, kind="stable")[: arms * lines_per_arm]
    rings = chosen[np.argsort(radius[chosen], kind="stable")].reshape(lines_per_arm, arms)
    twisted = [
        ring[np.argsort((angle[ring] - 2 * np.pi * n / lines_per_arm) % (2 * np.pi))] for n, ring in enumerate(rings)
    ]
    return steps[np.array(twisted).T[np.argsort(np.argsort(np.arange(arms) * GOLDEN_ANGLE % (2 * np.pi)))]]


def _inav(protocol: Protocol, subject: Subject) -> Schedule:
    geometry = Geometry(protocol.matrix, protocol.fov_mm, directions=_CORONAL_HEAD_FOOT_READOUT)
    arms = spiral_like_arms((geometry.shape[0], geometry.shape[1]), protocol.acceleration, _ARM_LINES)
    corner = np.array([geometry.shape[0] // 2, geometry.shape[1] // 2 - _NAVIGATOR_LINES // 2])
    navigator = corner + np.outer(np.arange(_NAVIGATOR_LINES), [0, 1])
    steps = np.concatenate([np.broadcast_to(navigator, (len(arms), *navigator.shape)), arms], 1)
    plan = _triggered(protocol, subject, geometry, steps)
    is_navigator = np.tile(np.arange(steps.shape[1]) < _NAVIGATOR_LINES, len(arms))
    plan.encodings.append(_cartesian_space(replace(geometry, matrix=(geometry.matrix[0], _NAVIGATOR_LINES, 1))))
    plan.heads["flags"][is_navigator] = Flag.NAVIGATOR | Flag.RT_FEEDBACK
    plan.heads["encoding_space_ref"] = is_navigator
    plan.heads["idx"]["kspace_encode_step_2"][is_navigator] -= np.uint16(corner[0])
    plan.heads["idx"]["kspace_encode_step_1"][is_navigator] -= np.uint16(corner[1])
    return plan


def _nav_gated(protocol: Protocol, subject: Subject) -> Schedule:
    geometry = Geometry(protocol.matrix, protocol.fov_mm, directions=_CORONAL_HEAD_FOOT_READOUT)
    lines = np.argwhere(np.ones(geometry.shape[:2], bool))
    per_segment = next(n for n in range(_SEGMENT_LINES, 0, -1) if len(lines) % n == 0)
    segments = lines.reshape(per_segment, -1, 2).swapaxes(0, 1)
    position = subject.inspiration(_acquisition_starts_s(subject))
    accepted = position < protocol.gating_window
    beats = np.searchsorted(np.cumsum(accepted), len(segments)) + 1
    plan = _triggered(protocol, subject, geometry, segments[(np.cumsum(accepted) - accepted)[:beats]])
    # Slice tracking follows the navigator within the gating window.
    plan.inspiration, plan.chest_wall = np.repeat(np.where(accepted, 0, position)[:beats], per_segment), False
    return plan


def _acquisition_starts_s(subject: Subject) -> np.ndarray:
    """At a fixed delay after each R wave, skipping those that come during an acquisition."""
    rr_s = np.median(np.diff(subject.r_waves_s))
    delay_s = float(subject.landmarks_s(np.array(rr_s))[1])
    waves = subject.r_waves_s[subject.r_waves_s > 0]
    return waves[np.diff(waves, prepend=-np.inf) > delay_s + 0.1 * rr_s] + delay_s


def _triggered(protocol: Protocol, subject: Subject, geometry: Geometry, steps: np.ndarray) -> Schedule:
    """`steps` is (beat, line, 2). The heart rests on its plateau, unless the next beat comes far too early."""
    offsets_s, starts_s = np.arange(steps.shape[1]) * protocol.repetition_time_ms / 1000, _acquisition_starts_s(subject)
    if len(steps) >= np.searchsorted(starts_s, 0.9 * LONGEST_SCAN_S):
        raise StillheartError(f"this scan would need over {len(steps):,} beats, and the limit is about four hours")
    times_s = (starts_s[: len(steps), None] + offsets_s).ravel()
    space, steps = _cartesian_space(geometry), steps.reshape(-1, 2)
    lines = CartesianLines(steps, 0, space.encoded.matrix[0], space.encoded.shape, space.encoded.shape)
    beat_started = subject.r_waves_s[np.searchsorted(subject.r_waves_s, times_s) - 1]
    contraction = np.where(times_s - beat_started < 0.2, subject.contraction(times_s), subject.plateau)
    plan = Schedule(geometry, [space], times_s, lines.__getitem__, 0, geometry.matrix[0], contraction=contraction)
    plan.heads["idx"]["kspace_encode_step_2"], plan.heads["idx"]["kspace_encode_step_1"] = steps.T
    return plan


def _cartesian_space(recon: Geometry) -> EncodingSpace:
    (x, y, z), (width, *rest) = recon.matrix, recon.fov_mm
    limits = {"kspace_encoding_step_1": _limit(y), "kspace_encoding_step_2": _limit(z)}
    return EncodingSpace(Geometry((2 * x, y, z), (2 * width, *rest)), recon, "cartesian", limits)


def _limit(count: int) -> Limit:
    return Limit(count - 1, count // 2)
