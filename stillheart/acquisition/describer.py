"""From a header and a stream of readouts to the description, and to readouts that agree with it."""

import collections
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Acquisition, Calibration, Correction, Note, Pattern, Receiver
from stillheart.acquisition.kind import fills_a_ball, kind_of, labelled_kind
from stillheart.acquisition.pilot_tone import PilotTone, ToneStrengths, find_pilot_tone
from stillheart.acquisition.readouts import echo_sample, ramp_positions, straightened
from stillheart.acquisition.spaces import non_cartesian_space, repaired_space
from stillheart.acquisition.trajectories.pattern import pattern_of_directions
from stillheart.acquisition.trajectories.pattern_watch import PatternWatch
from stillheart.acquisition.trajectories.shots import ShotNumbering, Shots, find_shots, shot_numbers
from stillheart.findings import causes
from stillheart.mrd.header import Header
from stillheart.mrd.messages import Flag, Image, Readouts, flagged

_FIRST_READOUTS, _FIRST_BYTES = 1400, 256 << 20  # four seconds of a free-running scan
_BODY_COIL_CHANNELS = 2
_MOST_PHASES = 256
_FIRST_ECHO = -1
_CALIBRATIONS: dict[str, Calibration] = {"separate": "separate", "external": "separate", "interleaved": "interleaved"}


def describe_header(header: Header, choices: Choices, note: Note) -> Acquisition:
    """What is known before any readout."""
    vendor = header.text("acquisitionSystemInformation/systemVendor")
    is_siemens = vendor.lower().startswith("siemens")
    if is_siemens and choices.signal_sign == "auto":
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
        is_conjugated=is_siemens if choices.signal_sign == "auto" else choices.signal_sign == "plus",
        cine_phases=min(int(header.user_number("RetroGatedImages")), _MOST_PHASES),
    )


class Describer:
    """`open` reads ahead until `acquisition` is known, and gives the stream back with the corrections made."""

    def __init__(self, header: Header, choices: Choices, note: Note) -> None:
        self._header, self._choices, self._note = header, choices, note
        self.acquisition = describe_header(header, choices, note)
        self._tone: PilotTone | None = None
        self._shots: Shots | None = None
        self._watch: PatternWatch | None = None
        self._layout: tuple[int, ...] = ()
        self._has_body_coil, self._contrasts = False, set[int]()
        self._counters: dict[str, set[int]] = {"slice": set(), "contrast": set(), "repetition": set()}
        self._numbering: ShotNumbering | None = None

    def open(self, items: Iterator[object]) -> Iterator[object]:
        held, count, size_bytes = collections.deque[object](), 0, 0
        for item in items:
            held.append(item)
            if isinstance(item, Readouts):
                count, size_bytes = count + len(item) * _is_for_the_image(item), size_bytes + item.data.nbytes
            if count >= _FIRST_READOUTS or size_bytes >= _FIRST_BYTES or isinstance(item, Image):
                break
            if self.acquisition.is_2d_series and isinstance(item, Readouts) and _ends_an_image(item):
                break
        self._learn([item for item in held if isinstance(item, Readouts)])
        held = collections.deque(corrected for item in held for corrected in self._corrected(item))
        self._update_pattern()
        return self._follow(held, items)

    def _follow(self, held: collections.deque[object], rest: Iterator[object]) -> Iterator[object]:
        while held:
            yield held.popleft()
        for item in rest:
            corrected = self._corrected(item)
            self._update_pattern()
            yield from corrected
        last = self._watched(self._numbering.finish()) if self._numbering else []
        self._update_pattern()
        yield from last
        self._finish()

    def _learn(self, batches: list[Readouts]) -> None:
        acquisition, imaging = self.acquisition, [batch for batch in batches if _is_for_the_image(batch)]
        widths = [{b.data.shape[1] for b in part} for part in (imaging, [b for b in batches if b.is_noise])]
        self._has_body_coil = any(max(w) > _BODY_COIL_CHANNELS and (w is widths[0] or len(w) > 1) for w in widths if w)
        if not imaging:
            return
        model = max(imaging, key=lambda batch: batch.data.shape[1:])
        self._layout = _layout(model)
        sent = Readouts.joined([batch for batch in imaging if _layout(batch) == self._layout])
        self._contrasts = set(sent.heads["idx"]["contrast"].tolist())
        for values in (sent.data, sent.trajectory):
            values[~np.isfinite(values).all((1, 2))] = 0
        if straightened(sent[:1]).data.shape[2] < 2:
            return
        if acquisition.is_conjugated:
            np.conjugate(sent.data, out=sent.data)
        acquisition.coils = sent.data.shape[1]
        self._find_tone(sent)
        first, labelled = straightened(sent), acquisition.kind
        acquisition.kind, acquisition.samples = kind_of(first, labelled, self._choices, self._note), first.data.shape[2]
        acquisition.is_mislabelled = acquisition.kind != "cartesian" and labelled_kind(self._header) == "cartesian"
        if acquisition.kind not in ("cartesian", "epi"):
            contrast, backwards = first.heads["idx"]["contrast"], flagged(sent.heads, Flag.REVERSED)
            echoes, starts = np.unique(contrast, return_index=True)
            are_echoes = len(echoes) > 1 and starts.max() < len(echoes)
            self._learn_curves(first[contrast == echoes[0]] if are_echoes else first, sent.heads[0])
            if are_echoes and self._numbering:
                for echo in echoes[1:].tolist():
                    self._numbering.learn_echo(echo, first[contrast == echo])
                acquisition.echoes = tuple(echoes.tolist())
                acquisition.reversed_echoes = tuple(np.flatnonzero(backwards[starts] != backwards[0]).tolist())

    def _find_tone(self, sent: Readouts) -> None:
        space = self.acquisition.space_of(sent.heads)
        band_edge = 0.25  # spokes are oversampled twofold whatever the header says, and so are lines twice as long
        are_lines = self.acquisition.is_cartesian and not sent.trajectory.size
        if are_lines and sent.data.shape[2] != 2 * space.recon.matrix[0]:
            band_edge = space.recon.fov_mm[0] / space.encoded.fov_mm[0] / 2
        if self._choices.pilot_tone == "auto" and not flagged(sent.heads, Flag.REVERSED).any():
            self._tone = find_pilot_tone(sent.data, int(np.abs(sent.data[::8]).sum((0, 1)).argmax()), band_edge)
        if tone := self._tone:
            tone.remove(sent.data, self._tone_echo(sent))
            evidence = f"a steady tone at {tone.frequency:.3f} cycles a sample, outside the field of view"
            evidence += f", has {tone.over_background:.2g} times the power around it"
            self._note(Correction("a Pilot Tone is removed", evidence, "trajectory.pilot_tone", is_warning=False))

    def _tone_echo(self, readouts: Readouts) -> int:
        is_spiral = self.acquisition.kind == "spiral"
        return int(readouts.heads["center_sample"][0]) if is_spiral else echo_sample(readouts.heads)

    def _learn_curves(self, first: Readouts, sent_head: np.void) -> None:
        acquisition, space = self.acquisition, self.acquisition.space_of(first.heads)
        is_sent, limit = bool(first.trajectory.size), space.limits.get("segment")
        is_ball = fills_a_ball(first.trajectory) if is_sent else acquisition.kind != "spiral"
        if is_ball and (is_sent or not np.ptp(first.heads["idx"]["kspace_encode_step_2"])):
            self._shots = find_shots(first, limit, self._choices, self._note)
        shots = self._shots
        if shots and not is_sent and space.recon.matrix[2] <= 2 and shots.follows_counter:
            # A 2D scan has segments too, so only a repeated spoke can overrule its header.
            unlabelled = replace(first, heads=np.zeros_like(first.heads))
            unlabelled.heads["number_of_samples"] = acquisition.samples
            shots = self._shots = shots if find_shots(unlabelled, None, self._choices, lambda _: None) else None
        is_ball = is_ball and (is_sent or shots is not None)
        repaired = non_cartesian_space(space, acquisition.samples, is_ball, self._note)
        acquisition.spaces[int(first.heads["encoding_space_ref"][0])] = repaired
        if shots is None:
            return
        acquisition.spokes_per_shot, self._numbering = shots.length, ShotNumbering(shots)
        if is_sent:
            acquisition.pattern = _sent_pattern(first, shots, space.count("segment"))
            return
        ramps, echo = ramp_positions(self._header, sent_head), echo_sample(first.heads)
        if ramps is not None:
            self._note(Correction("spokes are sampled on the ramps", "the header gives their times", is_warning=False))
        positions = np.arange(acquisition.samples) if ramps is None else ramps
        acquisition.positions = positions - positions[min(echo, len(positions) - 1)]
        self._watch = PatternWatch(shots.length, acquisition.positions, limit, self._choices, self._note)

    def _corrected(self, item: object) -> list[object]:
        if not isinstance(item, Readouts):
            return self._numbered(item)
        contrast = item.heads["idx"]["contrast"]
        if self.acquisition.echoes and np.ptp(contrast):
            return [part for echo in np.unique(contrast) for part in self._corrected(item[contrast == echo])]
        if self.acquisition.is_conjugated:
            np.conjugate(item.data, out=item.data)
        if item.is_imaging and self._has_body_coil and item.data.shape[1] <= _BODY_COIL_CHANNELS:
            item.heads["flags"] |= np.uint64(Flag.SURFACE_COIL_SCAN)
            self._note(Correction("body-coil readouts are left out", "the others have more channels", is_warning=False))
        is_short = bool(self._layout) and 2 * item.samples <= self._layout[1] and _is_for_the_image(item)
        if is_short and self._contrasts.isdisjoint(contrast.tolist()):
            item.heads["flags"] |= np.uint64(Flag.HP_FEEDBACK)
            self._counters["contrast"].update(contrast.tolist())
            evidence = f"it has {item.samples} samples, and the image's readouts {self._layout[1]}"
            self._note(
                Correction(f"echo {contrast[0]} is taken as a navigator and left out", evidence, is_warning=False)
            )
        is_usual, strengths = _layout(item) == self._layout, None
        if self._tone and is_usual and not item.is_noise:
            strengths = self._tone.remove(item.data, self._tone_echo(item))
        if not (is_usual and _is_for_the_image(item)):
            return self._numbered(item)
        for name, values in self._counters.items():
            values.update(np.unique(item.heads["idx"][name]).tolist())
        is_later = self.acquisition.is_later_echo(item.heads)
        tone = [] if strengths is None or is_later else self._numbered(ToneStrengths(strengths))
        return tone + self._numbered(item, int(contrast[0]) if is_later else _FIRST_ECHO)

    def _numbered(self, item: object, echo: int | None = None) -> list[object]:
        return self._watched(self._numbering.add(item, echo)) if self._numbering else [item]

    def _watched(self, ready: list[tuple[object, int | None]]) -> list[object]:
        for item, echo in ready:
            if self._watch and isinstance(item, Readouts) and echo == _FIRST_ECHO:
                self._watch.add(straightened(item).data, item.heads["idx"]["segment"].astype(int))
        return [item for item, _ in ready]

    def _update_pattern(self) -> None:
        if self._watch:
            self.acquisition.pattern = self._watch.current().pattern

    def _finish(self) -> None:
        if self._watch:
            self.acquisition.pattern = self._watch.final()
        for name, values in self._counters.items():
            if 0 < len(values) < (planned := self.acquisition.spaces[0].count(name)):
                self._note(
                    Correction(
                        f"{name}s are missing",
                        f"{len(values)} came of the header's {planned}",
                        cause=causes.DATA_MISSING,
                    )
                )


def _is_for_the_image(readouts: Readouts) -> bool:
    return readouts.is_imaging and not flagged(readouts.heads[:1], Flag.CALIBRATION_ONLY)[0]


def _ends_an_image(readouts: Readouts) -> bool:
    heads = readouts.heads
    has_moved_on = any(np.ptp(heads["idx"][name]) for name in ("slice", "repetition"))
    return _is_for_the_image(readouts) and (has_moved_on or bool(flagged(heads, Flag.LAST_IN_SLICE).any()))


def _layout(readouts: Readouts) -> tuple[int, ...]:
    return *readouts.data.shape[1:], readouts.trajectory.shape[2]


def _sent_pattern(first: Readouts, shots: Shots, stated_shots: int) -> Pattern | None:
    """Only to know how long the scan will be."""
    spans, shot = first.trajectory[:, -1, :3] - first.trajectory[:, 0, :3], shot_numbers(first, shots)
    spoke = np.arange(len(shot)) - np.searchsorted(shot, shot)
    directions = spans / np.maximum(np.linalg.norm(spans, axis=1, keepdims=True), np.finfo(np.float32).tiny)
    found = pattern_of_directions(directions.astype(float), shot, spoke, shots.length)
    return found or (Pattern(stated_shots, "spiral") if stated_shots > 1 else None)
