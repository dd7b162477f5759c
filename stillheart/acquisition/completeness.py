"""Saying what is missing from k-space."""

import numpy as np

from stillheart.acquisition.centres import AXIS_WORDS
from stillheart.acquisition.description import Correction, Note
from stillheart.findings import causes
from stillheart.mrd.header import EncodingSpace, Limit
from stillheart.mrd.messages import IMAGE_COUNTERS, Flag, flagged


def is_whole_plane(heads: np.ndarray, space: EncodingSpace, is_calibrated: bool) -> bool:
    """Whether a 2D image has all its readouts: every planned line in every average, or if it skips lines and
    `is_calibrated`, the last one of its last average."""
    heads, limit = heads[~flagged(heads, Flag.CALIBRATION_ONLY)], space.limits.get("kspace_encoding_step_1")
    index, averages = heads["idx"], space.count("average")
    if not len(heads) or space.encoded.matrix[2] > 1 or index["kspace_encode_step_2"].any():
        return False
    planned = limit.maximum - limit.minimum + 1 if limit else space.encoded.matrix[1]
    came = len(np.unique(np.column_stack([index["kspace_encode_step_1"], index["average"]]), axis=0))
    has_ended = bool(flagged(heads[-1:], Flag.LAST_IN_SLICE)[0]) and index["average"][-1] + 1 >= averages
    return (planned > 1 and came >= planned * averages) or (has_ended and is_calibrated)


def check_axis(axis: int, steps: np.ndarray, centre: int, limit: Limit | None, least_stride: int, note: Note) -> int:
    """Of the lines (axis 0) or partitions that came. Returns their usual distance, `least_stride` or more."""
    word, (values, counts) = AXIS_WORDS[axis], np.unique(steps, return_counts=True)
    gaps = np.diff(values)
    # A reference block in the middle must not hide the stride outside it.
    stride = max(least_stride, *(int(np.median(part)) for part in (gaps[:5], gaps[-5:], [1]) if len(part)))
    came = f"{word}s {values[0]} to {values[-1]} came"
    if not values[0] - stride < centre < values[-1] + stride:
        note(
            Correction(
                "the centre of k-space is missing, so the image is wrong",
                f"it is {word} {centre}; {came}",
                cause=causes.CENTRE_MISSING,
            )
        )
    elif limit and max(limit.maximum - values[-1], values[0] - limit.minimum) >= max(2 * stride, 0.08 * limit.maximum):
        planned = f"{limit.minimum} to {limit.maximum}"
        note(
            Correction(
                f"outer {word}s are missing, so expect blurring",
                f"{came} of the header's {planned}",
                cause=causes.DATA_MISSING,
            )
        )
    # At the thin rim of a variable-density plane, chance leaves a line empty.
    holes = (gaps > stride) & (np.maximum(counts[:-1], counts[1:]) >= min(8, counts.max() / 4))
    if holes.any():
        runs = [
            f"{low + 1}" if high == low + 2 else f"{low + 1} to {high - 1}"
            for low, high in zip(values[:-1][holes], values[1:][holes], strict=True)
        ]
        listed = ", ".join(runs[:6]) + (f" and {len(runs) - 6} more" if len(runs) > 6 else "")
        note(
            Correction(
                f"{word}s are missing, so expect ghosts", f"no readout has {word} {listed}", cause=causes.DATA_MISSING
            )
        )
    return stride


def check_plane(heads: np.ndarray, steps: np.ndarray, stride: int, note: Note) -> None:
    """For Cartesian imaging readouts at `steps` (readout, 2), of which one in `stride` is meant to be there."""
    counters = np.column_stack([steps, *(heads["idx"][name] for name in ("average", *IMAGE_COUNTERS))])
    copies = np.unique(counters, axis=0, return_counts=True)[1]
    if copies.max() > 1:
        finding = "lines collide and are averaged, which suits only repeats of a still object"
        evidence = f"{(copies > 1).sum()} of {len(copies)} came more than once with the same counters"
        note(Correction(finding, f"{evidence}; `nav_rejected` takes navigator-gated scans"))
    box = np.prod(np.ptp(steps, axis=0) + 1)
    share = len(np.unique(steps, axis=0)) / box
    has_ended = flagged(heads, Flag.LAST_IN_MEASUREMENT | Flag.LAST_IN_SLICE).any()
    if share < 0.72 / stride and np.ptp(steps, axis=0).all() and not has_ended:  # an ellipse is 0.785 of its box
        evidence = f"{share:.0%} of the lines came, and none is flagged as the last"
        note(Correction("the scan may have been stopped early", evidence, cause=causes.DATA_MISSING))
