"""A simulated scan as converters and sequences would write it."""

from dataclasses import replace

import numpy as np

from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace, Limit
from stillheart.mrd.messages import Flag, Readouts
from stillheart.simulation.protocol import Quirk


def stated_spaces(spaces: list[EncodingSpace], quirks: frozenset[Quirk]) -> list[EncodingSpace]:
    """What the header says of the true encodings."""
    return [_stated(space, quirks) for space in spaces[: 1 if "one_encoding" in quirks else None]]


def as_written(
    readouts: Readouts, k: np.ndarray, spaces: list[EncodingSpace], quirks: frozenset[Quirk]
) -> list[Readouts]:
    """`k` (readout, sample, 3) is in cycles per voxel. Readouts of other kinds may come with them."""
    heads, data, trajectory = readouts.heads.copy(), readouts.data, readouts.trajectory
    if "opposite_sign" in quirks:
        data = data.conj()
    if readouts.is_noise:
        return [replace(readouts, data=data)]
    if "trajectory_per_metre" in quirks:
        trajectory = k * (1000 / spaces[0].recon.voxel_mm).astype(np.float32)
        heads["trajectory_dimensions"] = 3
    if "one_encoding" in quirks:
        centres = np.array([np.array(space.encoded.matrix[1:]) // 2 for space in spaces])
        heads["idx"]["user"][:, 5:7], heads["encoding_space_ref"] = centres[heads["encoding_space_ref"]], 0
    if "no_counters" in quirks:
        heads["idx"] = np.zeros((), heads["idx"].dtype)
    written = [Readouts(heads, data, trajectory, readouts.usable)]
    if "phase_stabilisation" in quirks:
        echo = Readouts(
            heads[:1].copy(), np.abs(data).max() * np.ones_like(data[:1]), trajectory[:1], readouts.usable[:1]
        )
        echo.heads["flags"] = Flag.PHASE_STABILISATION
        written.insert(0, echo)
    return written


def _stated(space: EncodingSpace, quirks: frozenset[Quirk]) -> EncodingSpace:
    limits, encoded, recon = dict(space.limits), space.encoded, space.recon
    if "segment" in limits and quirks & {"shot_count_as_limit", "multiple_as_limit"}:
        multiple = recon.matrix[2] if "multiple_as_limit" in quirks else 1
        limits["segment"] = Limit(multiple * space.count("segment"), 0)
    if "partition_centre_zero" in quirks and (limit := limits.get("kspace_encoding_step_2")):
        limits["kspace_encoding_step_2"] = replace(limit, centre=0)
    if "no_counters" in quirks:
        limits = dict.fromkeys(limits, Limit(0, 0))
    if "fov_in_metres" in quirks:
        encoded, recon = (Geometry(g.matrix, tuple(np.divide(g.fov_mm, 1000).tolist())) for g in (encoded, recon))
    if "recon_counts_zero" in quirks:
        recon = replace(recon, matrix=(0, 0, 0))
    return EncodingSpace(encoded, recon, "cartesian" if "called_cartesian" in quirks else space.trajectory, limits)
