"""The order of play: noise, a ramp to the steady state, and then shot after shot."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pypulseq as pp

from stillheart import __version__
from stillheart.encoding.trajectory import phyllotaxis
from stillheart.sequence.design import SPOKES_PER_SHOT, Design
from stillheart.sequence.events import Events

_NOISE_READOUTS = 128
_RAMP_PULSES = 10  # of rising flip angle, which keep a balanced sequence from oscillating
_SETTLING_S = 1.0  # without readouts; the reconstruction leaves out whatever is not steady after it
_SPOILING_DEG = 117
_UP = np.array([0.0, 0.0, 1.0])


class Player:
    """Adds blocks to a sequence, and keeps count of the pulses' phase."""

    def __init__(self, design: Design, events: Events) -> None:
        self.sequence = pp.Sequence(events.system, use_block_cache=False)
        self._design, self._events, self._pulses = design, events, 0
        self._pulses_by_setting: dict[tuple[float, float], Any] = {}

    def noise(self) -> None:
        """Add readouts with no pulse before them."""
        block_s = pp.calc_duration(self._events.readout)
        for _ in range(_NOISE_READOUTS):
            self.sequence.add_block(self._events.adc, pp.make_delay(block_s), pp.make_label("NOISE", "SET", 1))
        self.sequence.add_block(pp.make_delay(block_s), pp.make_label("NOISE", "SET", 0))

    def settle(self) -> None:
        """Add the approach to the steady state."""
        self._ramp()
        for _ in range(round(_SETTLING_S / self._events.tr_s)):
            self._spoke(_UP, is_read=False)

    def shot(self, number: int) -> None:
        """Add one shot, with any fat saturation before it. Its first spoke runs along z."""
        design, spokes = self._design, np.arange(SPOKES_PER_SHOT)
        if design.fat_saturation:
            self._saturate_fat()
        for spoke, direction in enumerate(phyllotaxis(0 * spokes + number, spokes, design.shots, SPOKES_PER_SHOT)):
            self._spoke(direction, labels=[] if spoke else [pp.make_label("SEG", "SET", number)])

    def _saturate_fat(self) -> None:
        """A balanced steady state waits along z meanwhile. Scheffler et al., Magn Reson Med 2001;45:1075."""
        events, is_balanced = self._events, self._design.is_balanced
        if is_balanced:
            self._excite(0.5, events.pulse_block_s)
        self.sequence.add_block(events.fat_pulse)
        self.sequence.add_block(events.spoiler)
        if is_balanced:
            self._ramp()

    def _ramp(self) -> None:
        for step in range(1, _RAMP_PULSES + 1) if self._design.is_balanced else ():
            self._spoke(_UP, share=step / _RAMP_PULSES, is_read=False)

    def _excite(self, share: float, block_s: float, labels: list[Any] | None = None) -> float:
        n, self._pulses = self._pulses, self._pulses + 1
        phase = float(np.radians((180 * n if self._design.is_balanced else _SPOILING_DEG * n * (n + 1) // 2) % 360))
        if (pulse := self._pulses_by_setting.get((share, phase))) is None:
            pulse = self._pulses_by_setting[share, phase] = copy.copy(self._events.pulse)
            pulse.signal, pulse.phase_offset = share * pulse.signal, phase
            pulse.id, _ = self.sequence.register_rf_event(pulse)
        self.sequence.add_block(pulse, pp.make_delay(block_s), *labels or ())
        return phase

    def _spoke(
        self, direction: np.ndarray, share: float = 1, is_read: bool = True, labels: list[Any] | None = None
    ) -> None:
        design, events, add = self._design, self._events, self.sequence.add_block
        adc = copy.copy(events.adc)
        adc.phase_offset = self._excite(share, events.pulse_block_s + events.pause_s, labels)
        add(*(dephasers := _along(events.dephaser, direction)))
        for echo in range(1 + design.two_echoes):
            counter = [pp.make_label("ECO", "SET", echo)] * design.two_echoes
            add(*_along(events.readout, (-1) ** echo * direction), *[adc, *counter] * is_read)
        rewinding = pp.make_delay(pp.calc_duration(events.dephaser) + events.pause_s)
        add(*_along(events.dephaser, -direction) if design.two_echoes else dephasers, rewinding)
        if not design.is_balanced:
            add(events.spoiler)


def _along(lobe: Any, direction: np.ndarray) -> list[Any]:
    parts = [copy.copy(lobe) for _ in direction]
    for part, axis, share in zip(parts, "xyz", direction.tolist(), strict=True):
        part.channel, part.amplitude = axis, share * lobe.amplitude
    return parts


def whole_scan(design: Design, events: Events, advance: Callable[[], object] = lambda: None) -> Any:
    """Return the pypulseq sequence. `advance` is called after each shot."""
    player = Player(design, events)
    player.noise()
    player.settle()
    for number in range(design.shots):
        player.shot(number)
        advance()
    definitions = {
        "Name": "stillheart", "Stillheart": __version__, "FOV": [design.fov_mm / 1000] * 3,
        "Matrix": [design.matrix] * 3, "Shots": design.shots, "SpokesPerShot": SPOKES_PER_SHOT,
        "Contrast": "balanced" if design.is_balanced else "spoiled", "FatSaturation": int(design.fat_saturation),
        "FlipAngle": design.flip_angle_deg, "TR": events.tr_s, "TE": events.echo_times_s[0], "B0": design.field_t,
        "EchoTimes": events.echo_times_s,
    }  # fmt: skip
    for name, value in definitions.items():
        player.sequence.set_definition(name, value)
    return player.sequence
