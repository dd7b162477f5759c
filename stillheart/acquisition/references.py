"""Giving every image of a Cartesian scan the lines that calibrate its coils."""

import numpy as np

from stillheart.acquisition.description import Acquisition, Correction, Note
from stillheart.mrd.messages import Flag, Readouts, encode_steps, flagged

Groups = dict[tuple[int, ...], list[Readouts]]  # by encoding space, and then counters
_MOST_LINES = 32


def is_reference(batch: Readouts) -> bool:
    return bool(flagged(batch.heads, Flag.CALIBRATION_ONLY).all())


def slice_of(batches: list[Readouts]) -> int:
    return int(batches[0].heads["idx"]["slice"][0])


def share_references(groups: Groups, acquisition: Acquisition, note: Note) -> None:
    """In place. A reference scan comes once a slice and serves all its images; without one, they serve each other."""
    slices: dict[int, list[tuple[int, ...]]] = {}
    for key in sorted(groups):
        slices.setdefault(slice_of(groups[key]), []).append(key)
    for keys in slices.values():
        own = {key: [batch for batch in groups[key] if is_reference(batch)] for key in keys}
        images = [key for key in keys if len(own[key]) < len(groups[key])]
        for key in images if not all(own.values()) else ():
            own[key] += _also_reference(groups[key]) if own[key] else []
        latest = next(filter(None, own.values()), None)
        if latest is None and acquisition.is_cartesian:
            for space in {key[0] for key in images}:  # the same step is another line in another encoding space
                if len(alike := [groups[key] for key in images if key[0] == space]) > 1:
                    _interleave(alike, acquisition, note)
        for key in keys if latest and images else ():
            latest = own[key] or latest
            if key not in images:
                del groups[key]
            elif not own[key]:
                groups[key] += latest or []
                acquisition.calibration = "separate"  # another image's lines would put its contrast into this one


def _also_reference(batches: list[Readouts]) -> list[Readouts]:
    """Copies of the lines that serve both image and calibration, for an image that borrows the whole block."""
    both = [batch[flagged(batch.heads, Flag.CALIBRATION_AND_IMAGING)] for batch in batches if not is_reference(batch)]
    for batch in both:
        batch.heads["flags"] = Flag.CALIBRATION_ONLY
    return [batch for batch in both if len(batch)]


def fitted_to(imaging: Readouts, batch: Readouts) -> Readouts:
    """A reference scan may have shorter readouts; they are padded or cut so that the echoes coincide."""
    samples, echo = imaging.samples, int(imaging.heads["center_sample"][0])
    if batch.samples == samples:
        return batch
    start = samples + int(batch.heads["center_sample"][0]) - echo
    data = np.pad(batch.data, ((0, 0), (0, 0), (samples, samples)))[..., max(start, 0) :][..., :samples]
    heads = batch.heads.copy()
    heads["number_of_samples"], heads["center_sample"] = samples, echo
    return Readouts(heads, data, np.zeros((len(heads), *imaging.trajectory.shape[1:]), np.float32), batch.usable)


def _interleave(images: list[list[Readouts]], acquisition: Acquisition, note: Note) -> None:
    """Where each image has other lines, their mean over time is a reference. Kellman et al., MRM 2001;45:846."""
    by_contrast: dict[object, list[list[Readouts]]] = {}
    for batches in images:
        by_contrast.setdefault(batches[0].heads["idx"][["contrast", "set"]][0].item(), []).append(batches)
    for members in by_contrast.values() if len(by_contrast) < len(images) else [images]:
        batches = [batch for member in members for batch in member]
        steps = [encode_steps(batch.heads) for batch in batches]
        lines, first, line = np.unique(np.concatenate(steps), axis=0, return_index=True, return_inverse=True)
        if len(np.unique(np.concatenate(steps[: len(members[0])]), axis=0)) > 0.75 * len(lines):
            continue
        sums, copies, start = np.zeros((len(lines), *batches[0].data.shape[1:]), np.complex64), np.zeros(len(lines)), 0
        for batch in batches:
            own, start = line.ravel()[start : start + len(batch)], start + len(batch)
            np.add.at(sums, own, batch.data)
            np.add.at(copies, own, batch.usable)
        sums /= copies.clip(1).astype(np.float32)[:, None, None]
        strongest = lines[np.square(np.abs(sums)).sum((1, 2)).argmax()]
        kept = (np.abs(lines - strongest) <= _MOST_LINES // 2 + 2).all(1)
        heads = np.concatenate([batch.heads for batch in batches])[first[kept]]
        heads["flags"] = Flag.CALIBRATION_ONLY
        trajectory = np.zeros((len(heads), *batches[0].trajectory.shape[1:]), np.float32)
        for member in members:
            member.append(Readouts(heads, sums[kept], trajectory, copies[kept] > 0))
        acquisition.calibration = "interleaved"
        evidence = "each has other lines, and no reference scan came"
        note(Correction("the images' mean over time calibrates the coils", evidence, is_warning=False))
