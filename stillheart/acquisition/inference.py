"""What a header and the first readouts say about a scan. Nothing here changes the stream."""

from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Acquisition, Calibration, Correction, Note, Pattern, Receiver
from stillheart.acquisition.kind import fills_a_ball, kind_of, labelled_kind
from stillheart.acquisition.pilot_tone import PilotTone, find_pilot_tone
from stillheart.acquisition.readouts import echo_sample, is_for_the_image, layout_of, ramp_positions, straightened
from stillheart.acquisition.spaces import non_cartesian_space, repaired_space
from stillheart.acquisition.ticks import tick_of
from stillheart.acquisition.trajectories.pattern import pattern_of_directions
from stillheart.acquisition.trajectories.shots import Shots, find_shots, shot_numbers
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Flag, Readouts, flagged

BODY_COIL_CHANNELS = 2
_MOST_PHASES = 256
_USUAL_SHOT = 22  # spokes that are counted as one shot, in a scan that has none
_CALIBRATIONS: dict[str, Calibration] = {"separate": "separate", "external": "separate", "interleaved": "interleaved"}


@dataclass(frozen=True)
class Inferred:
    """The description, and what it takes to make the readouts agree with it."""

    acquisition: Acquisition
    has_body_coil: bool = False
    layout: tuple[int, ...] = ()
    """The coils, samples and trajectory dimensions of the image's readouts."""
    contrasts: frozenset[int] = frozenset()
    tone: PilotTone | None = None
    shots: Shots | None = None
    later_echoes: dict[int, Readouts] = field(default_factory=dict)
    """The first readouts of each, by `idx.contrast`."""


def describe_header(header: Header, choices: Choices, note: Note) -> Acquisition:
    """Return what is known before any readout."""
    if header.is_siemens and choices.signal_sign == "auto":
        evidence = "the header names Siemens, whose signal has the opposite sign"
        note(Correction("the readouts are conjugated", evidence, "trajectory.signal_sign", is_warning=False))
    factors = (f"encoding/parallelImaging/accelerationFactor/kspace_encoding_step_{axis}" for axis in "12")
    lines, partitions = (max(int(header.number(path)), 1) for path in factors)
    bandwidth = header.number("acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1
    return Acquisition(
        labelled_kind(header) if choices.kind == "auto" else choices.kind,
        [repaired_space(space, None if index else choices, note) for index, space in enumerate(header.encodings)],
        Receiver(header.coil_names, header.measurement_id, header.noise_measurement_id, bandwidth),
        header.number("sequenceParameters/TR"),
        _CALIBRATIONS.get(header.text("encoding/parallelImaging/calibrationMode").lower(), "embedded"),
        (lines, partitions),
        int(header.number("acquisitionSystemInformation/receiverChannels")) or 1,
        is_conjugated=header.is_siemens if choices.signal_sign == "auto" else choices.signal_sign == "plus",
        cine_phases=min(int(header.user_number("RetroGatedImages")), _MOST_PHASES),
    )


def infer(stated: Acquisition, header: Header, batches: list[Readouts], choices: Choices, note: Note) -> Inferred:
    """Check what the header `stated` against the scan's first `batches`."""
    imaging = [batch for batch in batches if is_for_the_image(batch)]
    widths = [{batch.coils for batch in part} for part in (imaging, [b for b in batches if b.is_noise])]
    found = Inferred(stated, any(max(w) > BODY_COIL_CHANNELS and (w is widths[0] or len(w) > 1) for w in widths if w))
    if not imaging:
        return found
    layout = layout_of(max(imaging, key=lambda batch: batch.data.shape[1:]))
    sent = Readouts.joined([batch for batch in imaging if layout_of(batch) == layout])
    found = replace(found, layout=layout, contrasts=frozenset(sent.heads["idx"]["contrast"].tolist()))
    for values in (sent.data, sent.trajectory):
        values[~np.isfinite(values).all((1, 2))] = 0
    if straightened(sent[:1]).samples < 2:
        return found
    if stated.is_conjugated:
        np.conjugate(sent.data, out=sent.data)
    if tone := _pilot_tone(sent, stated, note) if choices.pilot_tone == "auto" else None:
        tone.remove(sent.data, tone_echo(sent, stated))
    first = straightened(sent)
    kind = kind_of(first, stated.kind, choices, note)
    acquisition = replace(
        stated, kind=kind, coils=sent.coils, samples=first.samples, tick_ms=tick_of(sent.heads, header, note),
        is_mislabelled=kind != "cartesian" and labelled_kind(header) == "cartesian",
    )  # fmt: skip
    found = replace(found, acquisition=acquisition, tone=tone)
    return found if kind in ("cartesian", "epi") else _of_curves(found, first, sent.heads, header, choices, note)


def tone_echo(readouts: Readouts, acquisition: Acquisition) -> int:
    """Return the sample around which tissue hides a tone."""
    return int(readouts.heads["center_sample"][0]) if acquisition.kind == "spiral" else echo_sample(readouts.heads)


def _pilot_tone(sent: Readouts, acquisition: Acquisition, note: Note) -> PilotTone | None:
    if flagged(sent.heads, Flag.REVERSED).any():
        return None
    space = acquisition.space_of(sent.heads)
    band_edge = 0.25  # spokes are oversampled twofold whatever the header says, and so are lines twice as long
    if acquisition.is_cartesian and not sent.trajectory.size and sent.samples != 2 * space.recon.matrix[0]:
        band_edge = space.recon.fov_mm[0] / space.encoded.fov_mm[0] / 2
    if tone := find_pilot_tone(sent.data, int(np.abs(sent.data[::8]).sum((0, 1)).argmax()), band_edge):
        evidence = f"a steady tone at {tone.frequency:.3f} cycles a sample, outside the field of view"
        evidence += f", has {tone.over_background:.2g} times the power around it"
        note(Correction("a Pilot Tone is removed", evidence, "trajectory.pilot_tone", is_warning=False))
    return tone


def _of_curves(
    found: Inferred, first: Readouts, sent_heads: np.ndarray, header: Header, choices: Choices, note: Note
) -> Inferred:
    contrast, backwards = first.heads["idx"]["contrast"], flagged(sent_heads, Flag.REVERSED)
    echoes, starts = np.unique(contrast, return_index=True)
    later = {echo: first[contrast == echo] for echo in echoes[1:].tolist() if starts.max() < len(echoes)}
    first, acquisition = first[contrast == echoes[0]] if later else first, found.acquisition
    shots, space = _shots(first, acquisition, choices, note), acquisition.space_of(first.heads)
    repaired = non_cartesian_space(space, first.samples, shots is not None, note)
    acquisition = replace(acquisition, spaces=[repaired if other is space else other for other in acquisition.spaces])
    if shots is None:
        return replace(found, acquisition=acquisition)
    acquisition.spokes_per_shot = shots.length
    if later:
        acquisition.echoes = tuple(echoes.tolist())
        acquisition.reversed_echoes = tuple(np.flatnonzero(backwards[starts] != backwards[0]).tolist())
    if first.trajectory.size:
        acquisition.pattern = _sent_pattern(first, shots, space.count("segment"))
    else:
        acquisition.positions = _positions(ramp_positions(header, sent_heads[0]), first, note)
    return replace(found, acquisition=acquisition, shots=shots, later_echoes=later)


def _shots(first: Readouts, acquisition: Acquisition, choices: Choices, note: Note) -> Shots | None:
    """Return None unless the readouts are spokes that fill a ball."""
    space = acquisition.space_of(first.heads)
    limit = space.limits.get("segment")
    if first.trajectory.size:
        is_ball = fills_a_ball(first.trajectory)
        return (find_shots(first, limit, choices, note) or Shots(_USUAL_SHOT)) if is_ball else None
    if acquisition.kind == "spiral" or np.ptp(first.heads["idx"]["kspace_encode_step_2"]):
        return None
    shots = find_shots(first, limit, choices, note)
    if shots and space.recon.matrix[2] <= 2 and shots.follows_counter:
        # A 2D scan has segments too, so only a repeated spoke can overrule its header.
        unlabelled = replace(first, heads=np.zeros_like(first.heads))
        unlabelled.heads["number_of_samples"] = first.samples
        return shots if find_shots(unlabelled, None, choices, lambda _: None) else None
    return shots


def _positions(on_ramps: np.ndarray | None, first: Readouts, note: Note) -> np.ndarray:
    if on_ramps is not None:
        note(Correction("spokes are sampled on the ramps", "the header gives their times", is_warning=False))
    positions = np.arange(first.samples) if on_ramps is None else on_ramps
    return np.asarray(positions - positions[min(echo_sample(first.heads), len(positions) - 1)])


def _sent_pattern(first: Readouts, shots: Shots, stated_shots: int) -> Pattern | None:
    """Only to know how long the scan will be."""
    spans, shot = first.trajectory[:, -1, :3] - first.trajectory[:, 0, :3], shot_numbers(first, shots)
    spoke = np.arange(len(shot)) - np.searchsorted(shot, shot)
    directions = spans / np.maximum(np.linalg.norm(spans, axis=1, keepdims=True), np.finfo(np.float32).tiny)
    found = pattern_of_directions(directions.astype(float), shot, spoke, shots.length)
    return found or (Pattern(stated_shots, "spiral") if stated_shots > 1 else None)
