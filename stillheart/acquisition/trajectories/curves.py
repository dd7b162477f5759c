"""Placing non-Cartesian readouts: by the trajectory that was sent, or as a phyllotaxis."""

from collections.abc import Callable

import numpy as np

from stillheart.acquisition.centres import find_centre
from stillheart.acquisition.choices import Choices
from stillheart.acquisition.completeness import check_axis
from stillheart.acquisition.description import Acquisition, Correction, Note
from stillheart.acquisition.readouts import echo_sample
from stillheart.acquisition.spaces import size_text, sized
from stillheart.acquisition.trajectories.units import Unit, recognise_unit, to_cycles_per_voxel
from stillheart.encoding.trajectory import Curves, Spokes, Trajectory, as_spokes, phyllotaxis
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.kernels.rows import Rows
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace

_BLOCK = 4096
_TELLING_SAMPLES = 12  # so many tell a straight line from a curve


def computed_spokes(
    heads: np.ndarray, acquisition: Acquisition, choices: Choices, note: Note
) -> tuple[Spokes, np.ndarray]:
    """The phyllotaxis, and which readouts (readout,) could be placed on it."""
    length, pattern, positions = acquisition.spokes_per_shot, acquisition.pattern, acquisition.positions
    if length is None or pattern is None or positions is None or len(positions) != heads["number_of_samples"][0]:
        raise StillheartError(
            f"the {acquisition.kind} readouts carry no trajectory, and one can be computed only for a 3D radial "
            "phyllotaxis whose idx.segment counts shots or whose first spoke repeats. For such a scan set "
            "trajectory.spokes_per_shot; for a Cartesian one, trajectory.kind"
        )
    shot = heads["idx"]["segment"].astype(int)
    starts = np.flatnonzero(np.diff(shot, prepend=-1))
    lengths = np.diff(starts, append=len(shot))
    # In a shot that lost a readout, the others cannot be placed.
    whole = (lengths == length) | ((starts == starts[-1]) & (lengths < length))
    if not whole.all():
        note(
            Correction(
                f"dropped {(~whole).sum()} shots", f"they do not have {length} spokes", cause=causes.DATA_MISSING
            )
        )
    if lost := int(shot[-1] - shot[0]) + 1 - len(np.unique(shot)):
        note(Correction(f"{lost} shots are missing", "idx.segment skips them", cause=causes.DATA_MISSING))
    space, samples = acquisition.space_of(heads), len(positions)
    directions = phyllotaxis(
        shot, np.arange(len(shot)) - np.repeat(starts, lengths), pattern.shots, length, pattern.law
    )
    radii = (positions - choices.gradient_delay_samples) / (2 * max(-positions[0], positions[-1] + 1))
    scale = _encoded_to_image_voxels(space, samples, choices)
    return Spokes(directions @ choices.axes_matrix * scale, radii), np.repeat(whole, lengths)


def sent_curves(
    heads: np.ndarray, energy: Callable[[], np.ndarray], sent: Rows, reach: np.ndarray | None,
    acquisition: Acquisition, choices: Choices, note: Note,
) -> tuple[Trajectory, Geometry, Unit]:  # fmt: skip
    """`sent` (readout, sample, dimension) in cycles per voxel, with the image's matrix and the unit it came in.

    `reach` (dimension,) is the largest |k| of the whole measurement, if that has other images.
    """
    if sent.shape[2] < 2:
        raise StillheartError("the trajectory has one dimension; it needs two or three")
    space, partition = acquisition.space_of(heads), heads["idx"]["kspace_encode_step_2"].astype(int)
    probe, recon = sent[:: len(sent) // 997 + 1], space.recon
    has_kz = sent.shape[2] > 2 and _is_kz(probe[..., 2], recon, partition, choices, note)
    dimensions = 2 + has_kz
    if recon.matrix[2] == 2 and not has_kz and not partition.any():
        note(Correction("the scan is taken as 2D", "the header has two partitions but the readouts one"))
        recon = sized((*recon.matrix[:2], 1), recon.fov_mm)
    reach = np.abs(probe).max((0, 1)) if reach is None else reach
    reach = np.pad(reach[:dimensions], (0, 3 - dimensions)) @ np.abs(choices.axes_matrix)
    scale = _encoded_to_image_voxels(space, sent.shape[1], choices)
    unit, found = _unit(reach, recon, scale, acquisition, choices, note)
    recon, scale = (recon, scale) if found is None else (found, np.ones(3))
    factor = to_cycles_per_voxel(recon.matrix / scale, np.array(recon.fov_mm))[unit] * scale
    to_image = (choices.axes_matrix * factor).astype(np.float32)
    kz = np.zeros(len(heads))
    if not has_kz and (np.ptp(partition) or recon.matrix[2] > 1):
        if not partition.any() and len(heads) > 1 and np.array_equal(*sent[:2]):
            raise StillheartError(
                f"the partitions are unlabelled: the header has {recon.matrix[2]} slices and the trajectory no kz, "
                "but kspace_encode_step_2 is 0 throughout. Label them in the sequence, or send kz"
            )
        limit, size = space.limits.get("kspace_encoding_step_2"), space.encoded.matrix[2]
        centre = find_centre(1, partition, energy(), limit, int(heads["idx"]["user"][0, 6]), size, note)
        check_axis(1, partition, centre, limit, acquisition.acceleration[1], note)
        if recon.matrix[2] <= 2 < np.ptp(partition):
            recon = sized((*recon.matrix[:2], np.ptp(partition) + 1), recon.fov_mm)
            note(Correction(f"there are {recon.matrix[2]} slices", "the header has fewer than the partitions"))
        kz = (partition - centre) * recon.voxel_mm[2] / space.encoded.fov_mm[2] * choices.axes_matrix[2, 2]
    elif np.ptp(partition):
        limit = space.limits.get("kspace_encoding_step_2")
        check_axis(1, partition, int(np.median(partition)), limit, acquisition.acceleration[1], note)
    if has_kz and recon.matrix[2] == 1:
        raise StillheartError(
            "the trajectory has three dimensions but the header one slice; set trajectory.matrix and "
            "trajectory.fov_mm, or trajectory.third_column=weights"
        )
    _check_count(heads, space, acquisition, note)
    kx = _cartesian_readout(heads, probe[..., :dimensions], recon, space, note)

    def converted(part: slice, samples: slice) -> np.ndarray:
        if delay := np.float32(choices.gradient_delay_samples):
            return (k := undelayed(part, slice(None)))[:, samples] - delay * np.gradient(k, axis=1)[:, samples]
        return undelayed(part, samples)

    def undelayed(part: slice, samples: slice) -> np.ndarray:
        k = sent[part, samples][..., :dimensions] @ to_image[:dimensions]
        k[..., 0] += np.broadcast_to(kx, sent.shape[1])[samples]
        k[..., 2] += kz[part, None]
        return k

    return _simplest(converted, len(sent)), recon, unit


def _cartesian_readout(
    heads: np.ndarray, k: np.ndarray, recon: Geometry, space: EncodingSpace, note: Note
) -> np.ndarray | float:
    """kx (sample,), where the trajectory only places each line, as in radial phase encoding. Else 0."""
    if np.ptp(k, axis=1).any():
        return 0.0
    if np.ptp(k[..., 0]):
        raise StillheartError(
            "the trajectory has no extent along the readouts, yet its first column differs between them. "
            "For Cartesian readouts, send kx = 0, ky and kz"
        )
    note(Correction("the readouts are taken as Cartesian along x", "the trajectory stands still", is_warning=False))
    is_oversampled = k.shape[1] == 2 * recon.matrix[0]  # whatever the header remembered
    fov_voxels = k.shape[1] if is_oversampled else space.encoded.fov_mm[0] / recon.voxel_mm[0]
    return ((np.arange(k.shape[1]) - echo_sample(heads)) / fov_voxels).astype(np.float32)


def _is_kz(column: np.ndarray, recon: Geometry, partition: np.ndarray, choices: Choices, note: Note) -> bool:
    if choices.third_column != "auto":
        return choices.third_column == "kz"
    varies_along = bool(np.ptp(column, axis=1).any())
    is_flat = recon.matrix[2] <= 2 and not partition.any()
    if (is_flat or (varies_along and partition.any())) and column.min() >= 0 < column.max():
        evidence = "it is never negative, and the readouts lie in planes"
        note(Correction("the third column is taken as density weights", evidence, "trajectory.third_column", False))
        return False
    return bool(np.ptp(column) > 0) and (not is_flat or np.abs(column).max() > 1e-6)


def _unit(
    reach: np.ndarray, recon: Geometry, scale: np.ndarray, acquisition: Acquisition, choices: Choices, note: Note
) -> tuple[Unit, Geometry | None]:
    """With the matrix that the trajectory gives, where the header's is that of another protocol."""
    if choices.unit != "auto":
        return choices.unit, None
    found, fov_mm = None, np.array(recon.fov_mm)
    try:
        unit = recognise_unit(reach, np.array(recon.matrix) / scale, fov_mm)
    except StillheartError:
        sides = 2 * np.rint(reach * fov_mm / 1000)
        is_open = acquisition.is_mislabelled or acquisition.spaces[0].is_matrix_assumed
        if not is_open or sides[:2].min() < 8 or reach.max() < 4:
            raise
        unit, sides[:2] = "cycles_per_metre", 2 * np.rint(reach[:2].max() * fov_mm[:2] / 1000)
        found = sized(choices.matrix or sides, fov_mm)
        evidence = "the header does not describe this scan, and the trajectory reaches that resolution"
        note(Correction(f"the matrix is taken as {size_text(found.matrix)}", evidence, "trajectory.matrix"))
    if unit != "cycles_per_voxel":
        finding = f"the trajectory is taken to be in {unit.replace('_', ' ')}"
        note(Correction(finding, f"it reaches {reach.max():.4g}", "trajectory.unit"))
    return unit, found


def _check_count(heads: np.ndarray, space: EncodingSpace, acquisition: Acquisition, note: Note) -> None:
    index = heads["idx"]
    if acquisition.pattern:
        came, planned, what = int(index["segment"].max()) + 1, acquisition.pattern.shots, "shots"
    else:
        came, what = int(index["kspace_encode_step_1"].max()) + 1, "interleaves"
        came = len(heads) if came > np.iinfo(np.uint16).max else came  # the counter has wrapped
        planned = space.count("kspace_encoding_step_1") * (came > 1 and not acquisition.is_mislabelled)
    if came < planned - 1:
        note(
            Correction(
                f"the scan stopped after {came} of {planned} {what}", "the rest never came", cause=causes.DATA_MISSING
            )
        )


def _simplest(block: Callable[[slice, slice], np.ndarray], count: int) -> Trajectory:
    """Spokes if every readout is one, since those take no memory and have exact density weights."""
    parts = [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
    first = block(slice(1), slice(None))[0]
    along = first[-1] - first[0]
    radii = (first @ along / max(float(np.linalg.norm(along)), 1e-12)).astype(float)
    directions, some = [], slice(None, None, len(radii) // _TELLING_SAMPLES + 1)
    for part in parts:
        found = as_spokes(block(part, some), radii[some], np.abs(np.diff(radii)).max()) if radii.any() else None
        if found is None:
            return Curves(Rows([block(part, slice(None)) for part in parts]))
        directions.append(found)
    return Spokes(np.concatenate(directions).astype(float), radii)


def _encoded_to_image_voxels(space: EncodingSpace, samples: int, choices: Choices) -> np.ndarray:
    """Image voxels are smaller than encoded ones where the header asks for interpolation."""
    if samples == 2 * space.recon.matrix[0] and space.trajectory != "spiral" and not choices.matrix:
        return np.ones(3)  # twofold oversampling, whichever half of it the header remembered
    ratios = space.recon.voxel_mm / space.encoded.voxel_mm
    has_own_z = space.recon.matrix[2] > 2 and space.encoded.matrix[2] > 2
    return np.asarray(ratios[[0, 0, 2 * has_own_z]])  # converters put the count of spokes in y
