"""The samples of a readout, in the order and at the places that they have in k-space."""

import numpy as np

from stillheart.mrd.header import Header
from stillheart.mrd.messages import Flag, Readouts, flagged


def is_for_the_image(readouts: Readouts) -> bool:
    """Tell imaging readouts from all others, a reference scan's included."""
    return readouts.is_imaging and not flagged(readouts.heads[:1], Flag.CALIBRATION_ONLY)[0]


def layout_of(readouts: Readouts) -> tuple[int, ...]:
    """Return their coils, samples and trajectory dimensions."""
    return *readouts.data.shape[1:], readouts.trajectory.shape[2]


def straightened(readouts: Readouts) -> Readouts:
    """Discards count in the order of sampling, and `center_sample` in the order of k-space, as Siemens has them."""
    heads, before = readouts.heads.copy(), int(readouts.heads["discard_pre"][0])
    kept = slice(before, max(readouts.data.shape[2] - int(heads["discard_post"][0]), 0))
    data, trajectory = np.ascontiguousarray(readouts.data[..., kept]), readouts.trajectory[:, kept]
    backwards = flagged(heads, Flag.REVERSED)
    if backwards.any():
        data, trajectory = data.copy(), trajectory.copy()
        data[backwards], trajectory[backwards] = data[backwards, :, ::-1], trajectory[backwards, ::-1]
    skipped = np.where(backwards, heads["discard_post"], before).astype(int)
    heads["center_sample"], heads["number_of_samples"] = (heads["center_sample"] - skipped).clip(0), data.shape[2]
    heads["discard_pre"] = heads["discard_post"] = 0
    heads["flags"] &= ~np.uint64(Flag.REVERSED)
    return Readouts(heads, data, trajectory, readouts.usable)


def echo_sample(heads: np.ndarray) -> int:
    """Of a line or a whole spoke. Writers that do not know it leave 0."""
    return int(heads["center_sample"][0]) or int(heads["number_of_samples"][0]) // 2


def ramp_positions(header: Header, head: np.void) -> np.ndarray | None:
    """(sample,): the area under a trapezoid gradient at each sample, in samples of its plateau.

    None unless the header gives the ramps, as siemens_to_ismrmrd does. `head` is as it was sent.
    """
    rise, flat, fall, delay = (
        header.trajectory_parameter(name) for name in ("rampUpTime", "flatTopTime", "rampDownTime", "acqDelayTime")
    )
    dwell_us = header.trajectory_parameter("dwellTime") or float(head["sample_time_us"])
    if not (rise and dwell_us):
        return None
    times_us = delay + dwell_us * np.arange(int(head["discard_pre"]), int(head["number_of_samples"]))
    times_us = times_us[: len(times_us) - int(head["discard_post"])]
    fall = fall or rise
    rising, falling = times_us.clip(0, rise), (times_us - rise - flat).clip(0, fall)
    area = rising**2 / (2 * rise) + (times_us - rise).clip(0, flat) + falling - falling**2 / (2 * fall)
    return area / dwell_us if (np.diff(area) > 0).all() else None
