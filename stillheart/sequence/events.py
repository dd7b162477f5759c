"""The pulses and gradients of one repetition, within the scanner's limits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pypulseq as pp

from stillheart.errors import StillheartError
from stillheart.sequence.design import GAMMA_HZ_T, Design, Limits

_RASTER_S = 1e-5
_DWELL_RASTER_S = 5e-7  # with an even matrix, the ADC then starts on a whole microsecond
_SHORTEST_PULSE_S = 2e-4
_SPOILER_CYCLES = 2  # across a voxel
_FAT_PPM, _FAT_FLIP_DEG, _FAT_CYCLES = -3.45, 110, 1.8  # its pulse lasts so many cycles of fat against water
_ROUNDING = 0.999  # of each limit, since the file keeps six digits


@dataclass
class Events:
    """Gradients lie along x, with their full size. Each spoke shares them out over the axes."""

    system: Any
    pulse: Any
    pulse_block_s: float
    dephaser: Any
    readout: Any
    adc: Any
    spoiler: Any
    pause_s: float
    """Before the dephaser and after the last rewinder, to fill the TR."""
    fat_pulse: Any
    tr_s: float
    echo_times_s: list[float]

    @classmethod
    def of(cls, design: Design, limits: Limits) -> "Events":
        """Refuses what cannot be met, with the name of the limit."""
        if design.matrix % 2:
            raise StillheartError(f"--matrix must be even, not {design.matrix}")
        system = pp.Opts(
            max_grad=_ROUNDING * limits.max_gradient_mt_m, grad_unit="mT/m", max_slew=_ROUNDING * limits.max_slew_t_m_s,
            slew_unit="T/m/s", rf_dead_time=_whole_us(limits.rf_dead_time_us),
            rf_ringdown_time=_whole_us(limits.rf_ringdown_us), adc_dead_time=_whole_us(limits.adc_dead_time_us),
            B0=design.field_t,
        )  # fmt: skip
        readout, adc = _readout(design, limits, system)
        dephaser = pp.make_trapezoid("x", area=-readout.area / 2, system=system)
        spoiler = pp.make_trapezoid("z", area=_SPOILER_CYCLES * design.matrix / design.fov_mm * 1000, system=system)
        flip = np.radians(design.flip_angle_deg)
        pulse_s = _on_raster(max(flip / (2 * np.pi * GAMMA_HZ_T * limits.max_b1_ut * 1e-6), _SHORTEST_PULSE_S))
        margin_s = _on_raster(max(system.rf_dead_time, system.rf_ringdown_time))  # so that TE is half the TR
        pulse = pp.make_block_pulse(flip, delay=margin_s, duration=pulse_s, system=system, use="excitation")
        pulse_block_s, echoes = pulse_s + 2 * margin_s, 1 + design.two_echoes
        dephasing_s, reading_s, spoiling_s = map(pp.calc_duration, (dephaser, readout, spoiler))
        least_s = pulse_block_s + 2 * dephasing_s + echoes * reading_s + spoiling_s * (not design.is_balanced)
        if design.tr_ms and design.tr_ms / 1000 < least_s - _RASTER_S / 2:
            raise StillheartError(
                f"--tr-ms {design.tr_ms:g} cannot be met: with --max-slew-t-m-s {limits.max_slew_t_m_s:g} and "
                f"--bandwidth-hz {design.bandwidth_hz:g}, the shortest TR is {1000 * least_s:.2f} ms"
            )
        pause_s = _RASTER_S * round(max((design.tr_ms or 0) / 1000 - least_s, 0) / 2 / _RASTER_S)
        times_s = [pulse_block_s / 2 + pause_s + dephasing_s + (n + 0.5) * reading_s for n in range(echoes)]
        return cls(
            system, pulse, pulse_block_s, dephaser, readout, adc, spoiler, pause_s, _fat_pulse(design, system),
            least_s + 2 * pause_s, times_s,
        )  # fmt: skip


def _readout(design: Design, limits: Limits, system: Any) -> tuple[Any, Any]:
    """Return a lobe and its ADC, oversampled twofold and symmetric about the centre of k-space."""
    samples = 2 * design.matrix
    dwell_s = _DWELL_RASTER_S * max(round(1 / (design.bandwidth_hz * samples) / _DWELL_RASTER_S), 1)
    amplitude = 1000 / (2 * design.fov_mm * dwell_s)
    if amplitude > system.max_grad:
        raise StillheartError(
            f"the readout needs {amplitude / system.gamma * 1000:.1f} mT/m, and --max-gradient-mt-m is "
            f"{limits.max_gradient_mt_m:g}; lower --bandwidth-hz or --matrix, or widen --fov-mm"
        )
    flat_s, rise_s = _on_raster(samples * dwell_s), _on_raster(max(amplitude / system.max_slew, system.adc_dead_time))
    lobe = pp.make_trapezoid("x", amplitude=amplitude, flat_time=flat_s, rise_time=rise_s, system=system)
    return lobe, pp.make_adc(samples, delay=rise_s + (flat_s - samples * dwell_s) / 2, dwell=dwell_s, system=system)


def _fat_pulse(design: Design, system: Any) -> Any:
    offset_hz = _FAT_PPM * 1e-6 * GAMMA_HZ_T * design.field_t
    return pp.make_gauss_pulse(
        np.radians(_FAT_FLIP_DEG), duration=_on_raster(_FAT_CYCLES / abs(offset_hz)), bandwidth=abs(offset_hz),
        freq_offset=offset_hz, delay=system.rf_dead_time, system=system, use="saturation",
    )  # fmt: skip


def _on_raster(seconds: float) -> float:
    return _RASTER_S * math.ceil(seconds / _RASTER_S - 1e-6)


def _whole_us(microseconds: float) -> float:
    return math.ceil(microseconds) / 1e6
