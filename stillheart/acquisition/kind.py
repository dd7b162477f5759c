"""Telling lines from spokes and curves."""

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Correction, Kind, Note
from stillheart.acquisition.readouts import echo_sample
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Readouts

_LABELS: dict[str, Kind] = {"cartesian": "cartesian", "radial": "radial", "goldenangle": "radial", "spiral": "spiral"}
_LEAST_SPOKES = 16


def labelled_kind(header: Header) -> Kind:
    """A converter describes any readout that is sampled on the ramps as EPI, so the trajectory's name comes first."""
    kind = _LABELS.get(header.encodings[0].trajectory, "other")
    return "epi" if header.is_epi and kind not in ("radial", "spiral") else kind


def kind_of(first: Readouts, labelled: Kind, choices: Choices, note: Note) -> Kind:
    """From the first imaging readouts, straightened."""
    if choices.kind != "auto":
        return choices.kind
    if labelled not in ("cartesian", "epi"):
        return labelled
    kind: Kind
    if first.trajectory.shape[2] > 1 and np.ptp(first.trajectory[..., :2], axis=1).any():
        spans = straight_spans(first.trajectory[..., :2])
        if spans is not None and _are_parallel(spans):
            is_unlabelled = not np.ptp(first.heads["idx"]["kspace_encode_step_1"]) and len(first) > 1
            if labelled == "epi" or not is_unlabelled or _runs_evenly_along_x(first.trajectory):
                return labelled
        kind, evidence = "other" if spans is None or _are_parallel(spans) else "radial", "its trajectory is not"
        if labelled == "epi" and kind != "radial":
            return labelled
    elif _share_their_echo(first):
        kind, evidence = "radial", "every readout has the same echo, so all pass through the centre"
    else:
        return labelled
    finding = f"the scan is taken as {'radial' if kind == 'radial' else 'non-Cartesian'}"
    note(Correction(finding, f"the header says {labelled}, but {evidence}", "trajectory.kind"))
    return kind


def straight_spans(k: np.ndarray) -> np.ndarray | None:
    """(readout, dimension) from first to last sample, if all of k (readout, sample, dimension) are straight."""
    spans, offsets = k[:, -1] - k[:, 0], k[:, :: k.shape[1] // 16 + 1] - k[:, :1]
    along = spans / np.maximum(np.linalg.norm(spans, axis=1, keepdims=True), np.finfo(np.float32).tiny)
    across = offsets - np.einsum("nsa,na->ns", offsets, along)[..., None] * along[:, None]
    return spans if np.abs(across).max() <= 0.01 * np.abs(spans).max() else None


def fills_a_ball(k: np.ndarray) -> bool:
    """Whether sent readouts are spokes in three dimensions. A third column of weights would not be straight."""
    spans = straight_spans(k[..., :3]) if k.shape[2] > 2 else None
    return spans is not None and bool(np.abs(spans[:, 2]).max() > 0.1 * np.abs(spans).max())


def _are_parallel(spans: np.ndarray) -> bool:
    longest = spans[np.linalg.norm(spans, axis=1).argmax()]
    return bool(np.abs(spans @ [longest[1], -longest[0]]).max() < 0.01 * longest @ longest)


def _runs_evenly_along_x(k: np.ndarray) -> bool:
    steps = np.diff(k[..., :2], axis=1)
    return bool(steps[0, 0, 0] > 0 and np.abs(steps - [steps[0, 0, 0], 0]).max() < 0.01 * steps[0, 0, 0])


def _share_their_echo(first: Readouts) -> bool:
    """Whether readouts agree at the echo, and differ beside it. Of a stack, one partition is compared."""
    echo, index = echo_sample(first.heads), first.heads["idx"]
    if not 12 <= echo < first.data.shape[2] - 12:
        return False
    data = first.data[:, :, echo - 12 : echo + 13].astype(complex)
    power = np.square(np.abs(data[..., 9:16])).sum(1)
    planes = index[["kspace_encode_step_2", "slice", "contrast", "set"]]
    alike = np.flatnonzero(planes == planes[power.max(1).argmax()])
    if len(alike) < _LEAST_SPOKES or not power.any():
        return False
    peaks = data[alike, :, 9 + power[alike].argmax(1)]  # gradient delays move the echo
    usual = peaks.mean(0)
    agreeing = np.linalg.norm(peaks - usual, axis=1) < 0.7 * np.linalg.norm(usual)
    beside = data[alike][..., np.r_[:9, 16:25]]
    return bool(agreeing.mean() > 0.8 and beside.var(0).sum() > 0.2 * np.square(np.abs(beside)).mean(0).sum())
