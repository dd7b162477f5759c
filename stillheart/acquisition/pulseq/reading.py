"""From a .seq file to its readouts. pypulseq parses it, and blocks that differ only in amplitude are played once."""

import contextlib
import hashlib
import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from stillheart.acquisition.pulseq.adcs import ADC, LABELS, Adcs
from stillheart.errors import StillheartError
from stillheart.mrd import limits
from stillheart.mrd.text import decode_text
from stillheart.storage import write_whole

_CACHE_FORMAT = 1
_RF, _GRADIENTS, _ADC, _EXTENSION = 1, slice(2, 5), 5, 6  # the columns of a block
_PHYSIOLOGICAL = 2  # a trigger's type


def read_adcs(path: Path, state_dir: Path) -> Adcs:
    """A file of six minutes takes half a minute to parse, so the result is kept by the file's content."""
    if not path.is_file():
        raise StillheartError(f"there is no sequence {path}")
    limits.at_most(f"{path.name}: the size in bytes", path.stat().st_size, limits.SEQUENCE_BYTES)
    content = path.read_bytes()
    cache = state_dir / "sequences" / f"{hashlib.sha256(content).hexdigest()[:32]}-{_CACHE_FORMAT}.npz"
    with contextlib.suppress(OSError, ValueError, KeyError), np.load(cache) as kept:
        return Adcs(kept["table"], kept["courses"], kept["fov_mm"], bool(kept["has_triggers"]))
    try:
        adcs = _played(_parsed(content))
    except (StillheartError, MemoryError):
        raise
    except Exception as error:  # pypulseq has no one class for a file that it cannot read
        raise StillheartError(f"{path.name} cannot be read as a Pulseq file: {str(error)[:200]}") from None
    if adcs.is_noise.all():
        raise StillheartError(f"{path.name} has no readout after an excitation")
    with contextlib.suppress(OSError):
        np.savez(archive := io.BytesIO(), **vars(adcs))
        write_whole(cache, archive.getvalue())
    return adcs


def _parsed(content: bytes) -> Any:
    import pypulseq

    sequence, text = pypulseq.Sequence(), content.decode() if content.isascii() else decode_text(content)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (plain := Path(folder, "plain.seq")).write_text(text)
        sequence.read(str(plain), remove_duplicates=False)
    if not sequence.block_events:
        raise ValueError("it has no blocks")
    return sequence


class _Blocks:
    """Each block's events, with its gradients as an amplitude times one of few shapes."""

    def __init__(self, sequence: Any) -> None:
        self._sequence, self._numbers = sequence, list(sequence.block_events)
        self.events = np.array(list(sequence.block_events.values()), int)
        library, shapes = sequence.grad_library, dict[tuple[Any, ...], int]()
        amplitudes, kinds = np.zeros((2, max(library.data, default=0) + 1))
        for number, (amplitude, *rest) in library.data.items():
            if amplitude:
                ends = [round(value / amplitude, 3) for value in rest[:2]] if library.type[number] == "g" else rest[:2]
                amplitudes[number], kinds[number] = amplitude, shapes.setdefault((*ends, *rest[2:]), len(shapes) + 1)
        self.amplitudes, self.shapes = amplitudes[self.events[:, _GRADIENTS]], kinds[self.events[:, _GRADIENTS]]

    def block(self, index: int) -> Any:
        return self._sequence.get_block(self._numbers[index])

    def courses(self, blocks: np.ndarray, times_s: np.ndarray, kind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unit gradients' areas (course, time) at `times_s[kind]`, and each block's three courses."""
        pairs = self.shapes[blocks].astype(int) * len(times_s) + kind[:, None]
        _, firsts, course = np.unique(pairs, return_index=True, return_inverse=True)
        areas = np.zeros((len(firsts), times_s.shape[1]))
        for area, row, axis in zip(areas, *np.divmod(firsts, 3), strict=True):
            if amplitude := self.amplitudes[blocks[row], axis]:
                area[:] = _area(getattr(self.block(blocks[row]), f"g{'xyz'[axis]}"), times_s[kind[row]]) / amplitude
        return areas, course.reshape(-1, 3)

    def areas(self, blocks: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """Return (block, 3) in cycles per metre, from each block's start to its time."""
        moments_s, kind = np.unique(times_s, return_inverse=True)
        areas, course = self.courses(blocks, moments_s[:, None], kind)
        return np.asarray(self.amplitudes[blocks] * areas[course, 0])


def _area(gradient: Any, times_s: np.ndarray) -> np.ndarray:
    """Integrate a gradient exactly. It is linear between its points."""
    if gradient.type == "trap":
        corners_s = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        values = gradient.amplitude * np.array([0, 1, 1, 0])
    else:
        corners_s = np.r_[0, gradient.tt, gradient.tt[-1] + gradient.tt[0]]
        values = np.r_[gradient.first, gradient.waveform, gradient.last]
    times_s = (times_s - gradient.delay).clip(0, corners_s[-1])
    before = (np.searchsorted(corners_s, times_s, "right") - 1).clip(0, len(corners_s) - 2)
    areas = np.r_[0, np.cumsum(np.diff(corners_s) * (values[1:] + values[:-1]) / 2)]
    since_s, slopes = times_s - corners_s[before], np.diff(values) / np.diff(corners_s).clip(1e-12)
    return np.asarray(areas[before] + since_s * (values[before] + slopes[before] * since_s / 2))


def _played(sequence: Any) -> Adcs:
    blocks, durations_s = _Blocks(sequence), np.array(list(sequence.block_durations.values()))
    starts_s, read = np.cumsum(durations_s) - durations_s, np.flatnonzero(blocks.events[:, _ADC])
    whole = blocks.areas(np.arange(len(starts_s)), np.full(len(starts_s), durations_s.max()))
    moments = np.cumsum(whole, axis=0) - whole
    if not len(read):
        raise ValueError("it has no readouts")
    events = [sequence.adc_library.data[number][:3] for number in blocks.events[read, _ADC].tolist()]
    timings, kind = np.unique(np.array(events), axis=0, return_inverse=True)
    longest = limits.at_most("a readout's sample count", int(timings[:, 0].max()), limits.READOUT_SAMPLES)
    table, times_s = np.zeros(len(read), ADC), timings[:, 2:] + timings[:, 1:2] * (np.arange(longest) + 0.5)
    courses, table["course"] = blocks.courses(read, times_s, kind)
    table["samples"], table["dwell_s"], delays_s = timings[kind].T
    table["start_s"], table["amplitude"] = starts_s[read] + delays_s, blocks.amplitudes[read]
    _set_origins(table, read, blocks, sequence, moments, starts_s)
    for label, values in _labels(blocks).items():
        table[label] = values[read]
    fov_mm = np.ravel(sequence.definitions.get("FOV", [])).astype(float)
    waits = any(trigger[0] == _PHYSIOLOGICAL for trigger in sequence.trigger_library.data.values())
    return Adcs(table, courses, fov_mm * (1000 if fov_mm.max(initial=0) < 2 else 1), waits)


def _set_origins(
    table: np.ndarray, read: np.ndarray, blocks: _Blocks, sequence: Any, moments: np.ndarray, starts_s: np.ndarray
) -> None:
    """An excitation puts k at 0, and a refocusing pulse negates it. `moments` (block, 3) count from the very start."""
    library, pulses = sequence.rf_library, np.flatnonzero(blocks.events[:, _RF])
    pulses = pulses[np.array([library.type[number] in "eur" for number in blocks.events[pulses, _RF].tolist()], bool)]
    numbers = blocks.events[pulses, _RF].tolist()
    if not numbers:
        return
    centres_s, delays_s, _, _, offsets_hz = np.array([library.data[number][4:9] for number in numbers], float).T
    peaks_s, excites = centres_s + delays_s, np.array([library.type[number] != "r" for number in numbers])
    zeros = moments[pulses] + blocks.areas(pulses, peaks_s)
    for n in np.flatnonzero(~excites[1:]) + 1:
        zeros[n] = 2 * zeros[n] - zeros[n - 1]
    latest = np.searchsorted(starts_s[pulses] + peaks_s, table["start_s"]) - 1
    exciting = np.maximum.accumulate(np.arange(len(pulses)) * excites)[latest]
    table["origin"], table["pulse"] = moments[read] - zeros[latest], np.cumsum(excites)[latest] * (latest >= 0)
    table["pulse_s"], selecting = (starts_s[pulses] + peaks_s)[exciting], blocks.amplitudes[pulses, 2]
    table["slice_mm"] = (1000 * offsets_hz / np.where(selecting, selecting, np.inf))[exciting]


def _labels(blocks: _Blocks) -> dict[str, np.ndarray]:
    """Return the value (block,) of each label that is used."""
    lists, firsts, which = np.unique(blocks.events[:, _EXTENSION], return_index=True, return_inverse=True)
    sets, steps = np.full((len(LABELS), len(lists)), np.nan), np.zeros((len(LABELS), len(lists)))
    for n in np.flatnonzero(lists):
        for event in (blocks.block(firsts[n]).label or {}).values():
            if event.label in LABELS and event.type == "labelset":
                sets[LABELS.index(event.label), n], steps[LABELS.index(event.label), n] = event.value, 0
            elif event.label in LABELS:
                steps[LABELS.index(event.label), n] += event.value
    found = {}
    for label, values, step in zip(LABELS, sets, steps, strict=True):
        if step.any() or np.isfinite(values).any():
            totals = np.cumsum(step[which])
            bases = np.r_[0, values[which] - totals + step[which]]
            found[label] = totals + bases[np.maximum.accumulate(np.arange(len(bases)) * np.isfinite(bases))][1:]
    return found
