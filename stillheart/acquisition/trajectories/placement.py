"""Where the readouts of one image lie in k-space."""

import functools
from dataclasses import dataclass

import numpy as np

from stillheart.acquisition.centres import with_true_echo
from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Acquisition, Correction, Note
from stillheart.acquisition.trajectories.curves import computed_spokes, sent_curves
from stillheart.acquisition.trajectories.lines import place_lines
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.trajectory import Spokes, Trajectory
from stillheart.findings import causes
from stillheart.kernels.rows import Rows
from stillheart.mrd.geometry import Geometry

_ENERGY_SAMPLES = 8  # on each side of the echo


@dataclass
class Placement:
    trajectory: Trajectory
    geometry: Geometry
    usable: np.ndarray
    """(readout,); false for gating spokes, and for readouts that cannot be placed."""
    facts: dict[str, object]
    reference: np.ndarray | None = None
    """(readout,): a reference scan, which gives coil maps and stays out of the image."""
    projection_step_mm: float | None = None
    """Between the positions of a gating spoke's projection, positive towards the head. None without such spokes."""


def place(
    heads: np.ndarray, data: Rows, sent: Rows, sent_reach: np.ndarray | None, acquisition: Acquisition,
    choices: Choices, note: Note,
) -> Placement:  # fmt: skip
    """data: (readout, sample, coil); sent: (readout, sample, dimension), which reaches `sent_reach` in any image."""

    @functools.cache
    def peak() -> int:
        return int(root_sum_of_squares(data[:: len(data) // 256 + 1]).sum(0).argmax())

    def energy() -> np.ndarray:
        near = slice(max(peak() - _ENERGY_SAMPLES, 0), peak() + _ENERGY_SAMPLES)
        return np.square(np.abs(data[:, near]), dtype=float).sum((1, 2))

    usable, facts = np.ones(len(heads), bool), dict[str, object]()
    if acquisition.is_cartesian:
        heads = with_true_echo(heads, peak, acquisition.space_of(heads).encoded.matrix[0], note)
        lines, recon, reference = place_lines(heads, energy(), sent[:, 0], acquisition, choices, note)
        return Placement(lines, recon.placed_like(heads[0]), usable, facts, reference)
    trajectory: Trajectory
    if sent.shape[2]:
        trajectory, recon, unit = sent_curves(heads, energy, sent, sent_reach, acquisition, choices, note)
        facts.update(source="sent", unit=unit)
    else:
        trajectory, usable = computed_spokes(heads, acquisition, choices, note)
        recon = acquisition.space_of(heads).recon
        assert acquisition.pattern is not None
        facts.update(source="computed phyllotaxis", planned_shots=acquisition.pattern.shots)
        facts.update(spokes_per_shot=acquisition.spokes_per_shot, polar_law=acquisition.pattern.law)
    placement = Placement(trajectory, recon.placed_like(heads[0]), usable, facts)
    if isinstance(trajectory, Spokes) and trajectory.is_3d:
        _set_gating_spokes_aside(placement, trajectory, heads["idx"]["segment"].astype(int), note)
    return placement


def _set_gating_spokes_aside(placement: Placement, spokes: Spokes, shot: np.ndarray, note: Note) -> None:
    """Those that start every shot in the same direction."""
    starts, geometry = np.flatnonzero(np.diff(shot, prepend=-1)), placement.geometry
    direction = np.median(spokes.directions[starts], axis=0)
    repeated = np.abs(spokes.directions[starts] - direction).max(1) < 1e-3
    if len(starts) < 3 or repeated.mean() < 0.8:
        return
    placement.usable[starts[repeated]] = False
    span_per_mm = direction * np.diff(spokes.radii).mean() * len(spokes.radii) / geometry.voxel_mm
    upwards = float(span_per_mm @ geometry.superior / np.linalg.norm(span_per_mm))
    placement.projection_step_mm = float((np.sign(upwards) or 1) / np.linalg.norm(span_per_mm))
    if abs(upwards) < 0.7:
        evidence = f"the spoke that starts each shot would lie {np.degrees(np.arccos(abs(upwards))):.0f} degrees off"
        note(
            Correction(
                "the axes may be in the wrong order",
                f"{evidence} the head-foot axis",
                "trajectory.axes",
                cause=causes.TRAJECTORY_UNSURE,
            )
        )
