"""Retrospectively gated cines, in which each segment repeats until the next trigger."""

from dataclasses import dataclass

import numpy as np

from stillheart.acquisition.description import Acquisition, Correction, Note
from stillheart.acquisition.references import Groups, is_reference
from stillheart.compute import in_parallel
from stillheart.mrd.clock import seconds_since
from stillheart.mrd.messages import Flag, Readouts, encode_steps, flagged, heads_of

_ECTOPIC = 0.2  # of the median beat
_LEAST_FRAMES = 3  # a line that came less often belongs to a reference scan


@dataclass
class Retrospective:
    groups: Groups
    noise_share: float
    """The interpolated lines' noise over that of one readout."""


def on_common_phases(
    groups: Groups, phase_at: int, tick_ms: float, acquisition: Acquisition, note: Note
) -> Retrospective:
    """Each line on the time of its own beat, and interpolated linearly to even phases of the mean beat.

    `phase_at` is where the groups' keys have the phase. Images that are no such cine come back as they are.
    """
    cines: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    for key in sorted(groups):
        cines.setdefault(key[:phase_at] + key[phase_at + 1 :], []).append(key)
    result = Retrospective({}, 1.0)
    for rest, keys in cines.items():
        batches = [batch for key in keys for batch in groups[key]]
        if not _is_retrospective([groups[key] for key in keys], acquisition):
            result.groups |= {key: groups[key] for key in keys}
            continue
        layout = max(batches, key=lambda batch: not is_reference(batch)).data.shape[1:]
        lines = [batch for batch in batches if batch.data.shape[1:] == layout]
        count = acquisition.cine_phases or max(acquisition.space_of(lines[0].heads).count("phase"), len(keys))
        frames, once, result.noise_share = _interpolated(lines, count, tick_ms, note)
        apart = [batch for batch in batches if batch.data.shape[1:] != layout] + once
        for phase, frame in enumerate(frames):
            first = int(flagged(frame.heads, Flag.CALIBRATION_ONLY).sum())
            parts = [frame[:first], frame[first:]] if first else [frame]
            result.groups[*rest[:phase_at], phase, *rest[phase_at:]] = parts + (apart if phase == 0 else [])
    return result


def _is_retrospective(frames: list[list[Readouts]], acquisition: Acquisition) -> bool:
    """By the header's word, or because late frames lack lines that the early ones have."""
    heads = [[batch.heads for batch in frame if not is_reference(batch)] for frame in frames]
    if len(frames) < _LEAST_FRAMES or not any(own["physiology_time_stamp"][:, 0].any() for f in heads for own in f):
        return False
    counts = [sum(map(len, own)) for own in heads]
    return acquisition.is_cartesian and (acquisition.cine_phases > 0 or counts[-1] < min(counts[:2]) - 1)


def _interpolated(
    batches: list[Readouts], count: int, tick_ms: float, note: Note
) -> tuple[list[Readouts], list[Readouts], float]:
    """The frames, with any lines that only calibrate first; those that came just once; and the noise's share left."""
    heads, usable = heads_of(batches), np.concatenate([batch.usable for batch in batches])
    is_calibration = flagged(heads, Flag.CALIBRATION_ONLY)
    keys = np.c_[encode_steps(heads), heads["idx"]["average"], is_calibration]
    _, line, copies = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    is_once = is_calibration & (copies[line] < _LEAST_FRAMES)
    timed = np.flatnonzero(~is_once & usable)
    since_s, length_s, beat = _beats(heads[timed], tick_ms)
    lengths_s = length_s[np.unique(beat, return_index=True)[1]]
    is_odd = np.abs(length_s / np.median(lengths_s) - 1) > _ECTOPIC
    has_usual = np.bincount(line[timed], ~is_odd)[line[timed]] > 0
    if left_out := len(np.unique(beat[is_odd & has_usual])):
        note(Correction(f"{left_out} ectopic beat(s) are left out", "their lines came again", is_warning=False))
    if (is_odd & ~has_usual).any():
        evidence = f"they differ from the usual one by over {_ECTOPIC:.0%}, and their lines did not come again"
        note(Correction("some beats are stretched far, so the heart may be blurred", evidence))
    kept = ~(is_odd & has_usual)
    timed, phase, rr_s = timed[kept], (since_s / length_s)[kept] % 1, float(np.mean(length_s[kept]))
    wanted, pairs, shares = np.arange(count) / count, [], []
    for own in (np.flatnonzero(line[timed] == n) for n in np.unique(line[timed])):
        own = own[np.argsort(phase[own], kind="stable")]
        places = np.r_[phase[own[-1]] - 1, phase[own], phase[own[0]] + 1]
        after = np.searchsorted(places, wanted, "right")
        pairs.append(timed[np.r_[own[-1], own, own[0]][np.stack([after - 1, after])]])
        shares.append((wanted - places[after - 1]) / (places[after] - places[after - 1]))
    if np.median(copies[line[timed]]) < 0.4 * len(np.unique(heads["idx"]["phase"])) + 1:
        evidence = "the frames take turns at the lines, and each line is interpolated from its own"
        note(Correction("the cine is blurred in time", evidence))
    order = np.argsort([not is_calibration[own[0, 0]] for own in pairs], kind="stable")
    pair, share = np.array(pairs)[order], np.array(shares, np.float32)[order]
    rows = [line for batch in batches for line in batch.data.transpose(0, 2, 1)]
    trajectory = np.concatenate([batch.trajectory for batch in batches])

    def frame(n: int) -> Readouts:
        first = pair[:, 0, n]
        own = Readouts(heads[first], _blended(rows, pair[..., n], share[:, n]), trajectory[first], usable[first])
        own.heads["idx"]["phase"] = n
        own.heads["physiology_time_stamp"][:, 0] = round(1000 * wanted[n] * rr_s / tick_ms)
        return own

    evidence = f"it is retrospectively gated, with beats of {1000 * rr_s:.0f} ms on average"
    note(Correction(f"the cine is interpolated to {count} phases", evidence, is_warning=False))
    masks = np.split(is_once, np.cumsum([len(batch) for batch in batches])[:-1])
    once = [batch[mask] for batch, mask in zip(batches, masks, strict=True) if mask.any()]
    return in_parallel(frame, range(count)), once, float(np.sqrt(np.mean(share**2 + (1 - share) ** 2)))


def _blended(rows: list[np.ndarray], pairs: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(line, coil, sample): each pair's first row (sample, coil), moved towards its second by its share.

    A line at a time stays in the cache.
    """
    blended = np.empty((len(pairs), *rows[0].shape), np.complex64)
    for line, (first, second), share in zip(blended, pairs, shares, strict=True):
        np.subtract(rows[second], rows[first], out=line)
        line *= share
        line += rows[first]
    return blended.transpose(0, 2, 1)


def _beats(heads: np.ndarray, tick_ms: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each readout: the time since its trigger, its beat's length, and its beat's number."""
    since_s = heads["physiology_time_stamp"][:, 0] * tick_ms / 1000
    stamps = heads["acquisition_time_stamp"]
    triggers_s = seconds_since(stamps, int(stamps[0]), tick_ms) - since_s
    if not np.ptp(stamps):  # with no clock, each segment is taken as one beat
        triggers_s = 1000.0 * np.unique(heads["idx"][["segment", "average"]], return_inverse=True)[1]
    order, beat = np.argsort(triggers_s, kind="stable"), np.zeros(len(heads), int)
    beat[order] = np.cumsum(np.diff(triggers_s[order], prepend=triggers_s.min()) > 0.1)
    starts_s, ends_s = np.bincount(beat, triggers_s) / np.bincount(beat), np.zeros(beat.max() + 1)
    np.maximum.at(ends_s, beat, since_s)
    frame_s = ends_s.max() / len(np.unique(heads["idx"]["phase"]))
    # After the last beat, or before one that was not acquired, the next trigger was not seen.
    lengths_s = np.diff(starts_s, append=np.inf)
    return since_s, np.where(lengths_s < ends_s + 2.5 * frame_s, lengths_s, ends_s + frame_s / 2)[beat], beat
