"""Placing Cartesian readouts on a grid. Where header and readouts disagree, the readouts win."""

from dataclasses import replace

import numpy as np

from stillheart.acquisition.centres import clear_peak, energy_profile, find_centre
from stillheart.acquisition.choices import Choices
from stillheart.acquisition.completeness import check_axis, check_plane
from stillheart.acquisition.description import Acquisition, Correction, Note
from stillheart.acquisition.readouts import echo_sample
from stillheart.acquisition.spaces import size_text, sized
from stillheart.encoding.trajectory import CartesianLines
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace, Limit
from stillheart.mrd.messages import IMAGE_COUNTERS, Flag, encode_steps, flagged


def place_lines(
    heads: np.ndarray, energy: np.ndarray, sent_k: np.ndarray, acquisition: Acquisition, choices: Choices, note: Note
) -> tuple[CartesianLines, Geometry, np.ndarray | None]:
    """The lines, the image's matrix and field of view, and which readouts (readout,) are a reference scan apart.

    energy: (readout,) around the echo; sent_k: (readout, dimension), one sample of any trajectory that was sent.
    """
    is_reference = flagged(heads, Flag.CALIBRATION_ONLY)
    is_reference &= ~is_reference.all()
    main, steps = ~is_reference, encode_steps(heads)
    space = acquisition.space_of(heads[main])
    keys = heads["idx"][["average", *IMAGE_COUNTERS]][main]
    if not np.ptp(steps[main], axis=0).any() and len(np.unique(keys)) < len(keys) and len(keys) > 3:
        steps[main], space = _labelled(energy[main], sent_k[main], space, choices, note)
    bounds = [space.limits.get(f"kspace_encoding_step_{axis}") for axis in "12"]
    own = heads["idx"]["user"][:, 5:7].astype(int)
    centres, is_apart, stride = np.zeros(2, int), acquisition.calibration != "embedded", 1
    if flagged(heads[main], Flag.CALIBRATION_AND_IMAGING).any():  # then the two kinds are one block together
        is_apart &= bool(np.isin(steps[is_reference] @ [1, 1 << 16], steps[main] @ [1, 1 << 16]).any())
    for axis, limit in enumerate(bounds):
        along, size = steps[:, axis], space.encoded.matrix[axis + 1]
        centres[axis] = along[main][0]
        if np.ptp(along[main]) or size > 2:
            centres[axis] = find_centre(axis, along[main], energy[main], limit, own[main, axis][0], size, note)
        if is_reference.any():
            shift = _reference_shift(
                along[is_reference], energy[is_reference], own[is_reference, axis][0], centres[axis]
            )
            if shift:
                evidence = f"their signal peaks {abs(shift)} steps from the centre of the imaging lines"
                note(Correction("the reference lines are taken to have their own numbering", evidence))
                along[is_reference] += shift
                is_apart |= len(np.unique(along[is_reference])) > np.ptp(along[is_reference])
        stride *= check_axis(axis, along[main], centres[axis], limit, acquisition.acceleration[axis], note)
    check_plane(heads[main], steps[main], stride, note)
    if len(profile := energy_profile(steps[main, 0], energy[main])[1]) >= 32 and profile.max() < 2 * np.median(profile):
        evidence = "no line is much stronger than the others"
        note(
            Correction(
                "the readouts may be noise or spokes, not lines",
                evidence,
                "trajectory.kind",
                cause=causes.TRAJECTORY_UNSURE,
            )
        )
    lines, geometry = _on_grid(heads[main], steps - centres, space, choices.matrix is not None, note)
    return lines, geometry, is_reference if is_apart and is_reference.any() else None


def place_navigator(heads: np.ndarray, acquisition: Acquisition, note: Note) -> tuple[CartesianLines, Geometry]:
    """The lines of one 2D navigator. Its magnitude does not depend on which is the centre."""
    space, steps = acquisition.space_of(heads), encode_steps(heads) * [1, 0]
    steps -= steps.min(0)
    count, samples = int(steps[:, 0].max()) + 1, int(heads["number_of_samples"][0])
    if space.encoded.matrix[2] > 2:
        evidence = f"their {count} lines refer to the 3D encoding, which cannot describe them"
        note(Correction("the navigators are taken to have the image's field of view", evidence, is_warning=False))
        width = 2 * max(echo_sample(heads), samples - echo_sample(heads))
        recon = sized((width * space.recon.fov_mm[0] / space.encoded.fov_mm[0], count, 1), space.recon.fov_mm)
        space = replace(space, encoded=sized((width, count, 1), space.encoded.fov_mm), recon=recon)
    return _on_grid(heads, steps - [count // 2, 0], space, False, note)


def _labelled(
    energy: np.ndarray, sent_k: np.ndarray, space: EncodingSpace, choices: Choices, note: Note
) -> tuple[np.ndarray, EncodingSpace]:
    """Steps (readout, 2) for lines whose counters are all 0, and the space with limits to match."""
    steps, centres, count = np.zeros((len(energy), 2), int), np.zeros(2, int), len(energy)
    if sent_k.shape[1] > 1 and np.ptp(sent_k[:, 1]):
        for axis, k in enumerate(sent_k.T[1:3]):
            gaps = np.diff(np.unique(k))
            if len(gaps := gaps[gaps > 1e-4 * np.abs(sent_k).max()]):
                steps[:, axis], centres[axis] = np.rint((k - k.min()) / gaps.min()), round(-k.min() / gaps.min())
        note(Correction("the lines are placed by their trajectory", "their counters are all 0", is_warning=False))
    else:
        strong = np.flatnonzero(energy > 0.1 * energy.max())
        is_plain = clear_peak(np.arange(count), energy) == count // 2 and np.ptp(strong) < count / 3
        if choices.line_order == "auto" and not (is_plain and space.encoded.matrix[2] <= 2):
            raise StillheartError(
                f"the {count} Cartesian lines are unlabelled: kspace_encode_step_1 is the same in all, and their "
                "signal is not that of one slice in ascending order. Label them in the sequence, send a trajectory, "
                "or for one slice in linear order set trajectory.line_order"
            )
        steps[:, 0] = np.arange(count)[:: -1 if choices.line_order == "descending" else 1]
        centres[0] = count // 2
        if choices.line_order == "auto":
            evidence = f"they are unlabelled, and the signal peaks at line {count // 2} of {count} alone"
            note(Correction("the lines are taken as one slice in ascending order", evidence, "trajectory.line_order"))
    bounds = {f"kspace_encoding_step_{a + 1}": Limit(int(steps[:, a].max()), int(centres[a])) for a in (0, 1)}
    return steps, replace(space, limits=space.limits | bounds)


def _reference_shift(steps: np.ndarray, energy: np.ndarray, own_centre: int, centre: int) -> int:
    """What brings reference lines to the imaging lines' numbering."""
    peak, middle = int(steps[energy.argmax()]), int(steps.min() + steps.max() + 1) // 2
    if abs(peak - centre) <= 2 or (steps.min() > 0 and abs(middle - centre) <= 2):
        return 0
    return centre - next(claim for claim in (own_centre or middle, middle, peak) if abs(claim - peak) <= 2)


def _on_grid(
    heads: np.ndarray, offsets: np.ndarray, space: EncodingSpace, keep_matrix: bool, note: Note
) -> tuple[CartesianLines, Geometry]:
    """`offsets` (readout, 2) are lines and partitions from the centre of k-space."""
    samples, echo = int(heads["number_of_samples"][0]), echo_sample(heads)
    matrix, fov_mm = np.array(space.encoded.matrix), np.array(space.encoded.fov_mm)
    recon_matrix = np.array(space.recon.matrix)
    if matrix[2] == 2 and not offsets[:, 1].any():
        note(Correction("the scan is taken as 2D", "the header has two partitions but the readouts one"))
        matrix[2] = recon_matrix[2] = 1
    low, high = np.r_[-echo, offsets.min(0)], np.r_[samples - echo - 1, offsets.max(0)]
    spanned, centred = high - low + 1, np.maximum(-2 * low, 2 * high + 1)
    lying = spanned > matrix
    if lying.any():
        evidence = f"the header's matrix is {size_text(matrix)} but the readouts span {size_text(spanned)}"
        note(Correction("the matrix follows the readouts", evidence, "trajectory.matrix"))
        if not lying[1:].any() and samples == 2 * matrix[0]:
            fov_mm[0] *= 2  # the header left out the readout oversampling
    # A centre that is a step or two off is no partial Fourier, and only gives the image a phase.
    grown = np.where(centred > spanned + 4, centred + centred % 2, spanned)
    matrix = np.where(lying | (grown > matrix), grown, matrix)
    if not keep_matrix:
        lying[2] |= recon_matrix[2] == 1 and matrix[2] > 2
        recon_matrix = np.where(lying, np.rint(matrix * space.recon.fov_mm / fov_mm), recon_matrix)
    recon = sized(recon_matrix, space.recon.fov_mm)
    fov_voxels = np.where(matrix > 1, fov_mm / recon.voxel_mm, 1)
    for sizes in (matrix, fov_voxels):
        sized(sizes, fov_mm)
    if fov_voxels.min() < 0.5:
        raise StillheartError("the header's encoded field of view is smaller than one voxel of its reconSpace")
    centre = np.clip(matrix // 2, -low, matrix - 1 - high)
    steps, shape = (offsets + centre[1:])[:, ::-1], tuple(matrix[::-1].tolist())
    return CartesianLines(steps, int(centre[0]) - echo, samples, shape, tuple(fov_voxels[::-1].tolist())), recon
