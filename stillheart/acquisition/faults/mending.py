"""Mending the readouts as they arrive, before any coils are mixed and before anything is learnt from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.description import Acquisition
from stillheart.acquisition.faults.clipping import restore_clipped
from stillheart.acquisition.faults.coils import loud_coils, silent_coils
from stillheart.acquisition.faults.interference import remove_tone
from stillheart.acquisition.faults.pulse_phase import is_left_in, pulse_phases
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.findings.finding import Cause, Report
from stillheart.mrd.messages import Readouts

_LOOKED_AT = 12  # readouts of each batch
_ENOUGH_READOUTS = 64  # for a batch's mean to stand for the scan
_MOST_ZEROS = 4096  # readouts, before the first that holds anything
_MOST_TONES = 3
_PEAKED = 10.0  # the power at the echo over that of the readout's median sample


@dataclass
class LostCoils:
    """It comes before the first readouts in which a further coil is left out."""

    coils: tuple[int, ...]
    """All that have failed so far, from 0."""


def mended(items: Iterator[object], acquisition: Acquisition, choices: Choices, report: Report) -> Iterator[object]:
    """Pass the stream on, with its faults mended in place. A scan of nothing but zeros is refused."""
    mender = _Mender(acquisition, report)
    for item in _unless_all_zero(items):
        if isinstance(item, Readouts) and choices.mend_faults:
            lost = mender.lost_coils
            mender.mend(item)
            yield from [LostCoils(mender.lost_coils)] if mender.lost_coils != lost else []
        yield item


def _unless_all_zero(items: Iterator[object]) -> Iterator[object]:
    """Zeros are held back until something else has come, since no later step could make sense of them."""
    held, zeros = list[object](), 0
    for item in items:
        if isinstance(item, Readouts) and item.is_imaging:
            if item.data.any():
                yield from (*held, item)
                del held, item
                yield from items
                return
            zeros += len(item)
        if zeros > _MOST_ZEROS:
            break
        held += [item] if zeros else []
        yield from [] if zeros else [item]
    if zeros:
        raise StillheartError(f"all of the first {zeros} readouts are zero; check the coils and the converter")


class _Mender:
    def __init__(self, acquisition: Acquisition, report: Report) -> None:
        self._acquisition, self._report, self._told = acquisition, report, set[Cause]()
        self.lost_coils: tuple[int, ...] = ()
        self._noise_powers: dict[int, np.ndarray] = {}
        self._first: Readouts | None = None
        self._first_shares = np.zeros(0)
        self._beam: np.ndarray | None = None
        self._last_phase, self._count = 0.0, 0

    def mend(self, batch: Readouts) -> None:
        data = batch.data
        if not (batch.is_noise or batch.is_imaging or batch.is_navigator):
            return
        if batch.is_imaging and self._first is None and data.any():
            self._first = batch[np.arange(1)]
        with np.errstate(all="ignore"):
            is_finite = np.isfinite(data.sum((1, 2)))  # the others are dropped later
        finite = data if is_finite.all() else data[is_finite]
        if batch.is_noise and finite.any():
            self._noise_powers[batch.coils] = np.square(np.abs(finite), dtype=float).mean((0, 2)).clip(1e-300)
        elif self._first is not None and batch.coils == self._first.coils and finite.any():
            self._mend_finite(batch[is_finite] if finite is not data else batch, finite)
            if finite is not data:
                data[is_finite] = finite
        self._count += len(batch) * batch.is_imaging

    def _mend_finite(self, batch: Readouts, data: np.ndarray) -> None:
        some, are_lines = slice(None, None, len(data) // _LOOKED_AT | 1), self._acquisition.is_cartesian
        are_lines &= not batch.trajectory.size
        profile = np.median(np.square(np.abs(data[some]), dtype=float).mean(0), axis=0)
        echo = int(profile.argmax())
        if share := restore_clipped(data, echo):
            text = f"the receiver clipped in {share:.0%} of the {len(data)} readouts from number {self._count + 1}"
            self._tell(causes.CLIPPING, f"{text}; lower its gain", share=share)
        crosses_the_centre = not are_lines and profile[echo] > _PEAKED * np.median(profile)
        self._leave_out_coils(batch, data, data[some], echo if crosses_the_centre else None)
        for _ in range(_MOST_TONES):
            if not (tone := remove_tone(data, data[some], echo, are_lines)):
                break
            text = f"radio interference at {tone[0]:+.3f} cycles a sample, from readout {self._count + 1}, is taken out"
            self._tell(causes.INTERFERENCE, text, cycles_a_sample=tone[0], over_background=tone[1])
        if batch.is_imaging and (crosses_the_centre or self._beam is not None):
            self._undo_pulse_phase(batch, data, echo)

    def _leave_out_coils(self, batch: Readouts, data: np.ndarray, some: np.ndarray, echo: int | None) -> None:
        """`buffer` takes them out of the earlier readouts too."""
        lost, first = self.lost_coils, self._first
        assert first is not None
        faults = {"loud noise": loud_coils(some, self._noise_powers.get(batch.coils, 1.0))}
        is_one_slice = (batch.heads["idx"]["slice"] == first.heads["idx"]["slice"][0]).all()
        if echo is not None and is_one_slice and len(data) >= _ENOUGH_READOUTS and not lost:
            powers = np.square(np.abs(data[..., echo]), dtype=float).mean(0)
            self._first_shares = self._first_shares if len(self._first_shares) else powers / powers.sum()
            faults["no signal"] = silent_coils(powers / powers.sum(), self._first_shares)
        names = self._acquisition.receiver.coil_names
        for fault, marked in faults.items():
            for coil in sorted(set(np.flatnonzero(marked).tolist()) - set(lost)):
                lost = self.lost_coils = (*lost, coil)
                name = f" ({names[coil][:40]})" if len(names) == batch.coils else ""
                text = f"coil {coil + 1}{name} gives {fault} from about readout {self._count + 1}, and is left out"
                self._report(causes.COIL_LOST, f"{text}; check its plug", coil=coil + 1, readout=self._count + 1)
        data[:, list(lost)] = 0

    def _undo_pulse_phase(self, batch: Readouts, data: np.ndarray, echo: int) -> None:
        """Later echoes share their first echo's pulse."""
        assert self._first is not None
        counters, first = batch.heads["idx"], self._first.heads["idx"][0]
        is_first = counters["contrast"] == first["contrast"]
        if not (counters["slice"] == first["slice"]).all():
            return
        if self._beam is None:
            around = data[is_first, :, max(echo - 2, 0) : echo + 3] if echo > 1 else data[is_first, :, echo, None]
            if self._count > _MOST_ZEROS or len(around) < _ENOUGH_READOUTS // 2 or not is_left_in(around):
                return
            self._beam = data[is_first, :, echo][-1].conj()
        phases, step, growth = pulse_phases(data[is_first, :, echo] @ self._beam)
        phases = np.r_[self._last_phase, phases]
        data *= np.exp(-1j * phases[np.cumsum(is_first)]).astype(np.complex64)[:, None, None]
        self._last_phase, degrees = phases[-1], np.abs(np.degrees([step, growth]))
        kind = f"RF spoiling by {degrees[1]:.0f}" if degrees[1] > 1 else f"a step of {degrees[0]:.0f}"
        text = f"the pulses' phase, {kind} degrees, was left in the readouts, and is undone"
        self._tell(causes.PULSE_PHASE, text, step_degrees=degrees[0], growth_degrees=degrees[1])

    def _tell(self, cause: Cause, text: str, **evidence: float) -> None:
        if cause not in self._told:
            self._told.add(cause)
            self._report(cause, text, **evidence)
