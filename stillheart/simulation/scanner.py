"""A simulated scan as the messages that a scanner would send."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import ismrmrd.xsd as schema
import numpy as np

from stillheart.compute import in_parallel
from stillheart.mrd import messages as mrd
from stillheart.mrd.clock import DAY_S, SIEMENS_TICK_MS
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace, Limit
from stillheart.simulation.dialects import as_written, stated_spaces
from stillheart.simulation.patients import Patient, Person, Phantom
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.sequences import schedule
from stillheart.simulation.subject import Subject

_BLOCK, _BLOCKS_AT_ONCE, _NOISE_READOUTS = 256, 4, 128
_DWELL_US = 2.5


class Simulation:
    """A subject in a scanner."""

    def __init__(self, subject: Subject, protocol: Protocol) -> None:
        self.subject, self.protocol = subject, protocol
        self.schedule = plan = schedule(protocol, subject)
        self.patient: Patient = (Person if subject.is_adult else Phantom)(subject, protocol, plan)
        self.anatomy, self.coils = self.patient.anatomy, self.patient.coils
        self._echoes = max(len(protocol.echo_times_ms), 1)
        self.geometry, self.times_s = plan.geometry, plan.times_s
        self.contraction = subject.contraction(plan.times_s) if plan.contraction is None else plan.contraction
        self.inspiration = subject.inspiration(plan.times_s) if plan.inspiration is None else plan.inspiration

    def messages(self) -> Iterator[mrd.Message]:
        """Header, noise readouts, readouts with any waveforms between them, and close."""
        yield mrd.HeaderText(self.header_xml())
        if self.protocol.noise and not self.has_noise_dependency:
            yield from self._noise_readouts()
        cardiac = self.subject.cardiac_state(self.times_s) if self.schedule.contraction is None else self.contraction
        blocks = functools.partial(self._readouts, self.patient.signal(self._k_per_mm, cardiac, self.inspiration))
        for first in range(0, len(self.times_s), _BLOCK * _BLOCKS_AT_ONCE):
            starts = range(first, min(first + _BLOCK * _BLOCKS_AT_ONCE, len(self.times_s)), _BLOCK)
            for start, readouts in zip(starts, in_parallel(blocks, starts), strict=True):
                if self.protocol.waveforms:
                    yield from self._waveforms(start)
                yield from readouts
        yield mrd.Close()

    @property
    def identity(self) -> str:
        """A digest of all its parameters."""
        return hashlib.sha256((self.subject.model_dump_json() + self.protocol.model_dump_json()).encode()).hexdigest()

    @property
    def has_noise_dependency(self) -> bool:
        return bool(self.protocol.noise) and "noise_dependency" in self.protocol.all_quirks

    def noise_messages(self) -> Iterator[mrd.Message]:
        """The measurement that a scan with a noise dependency depends on."""
        yield mrd.HeaderText(self.header_xml(of_noise=True))
        yield from self._noise_readouts()
        yield mrd.Close()

    @property
    def size_bytes(self) -> int:
        """Of the readouts on the wire."""
        per_sample = 8 * self.protocol.coils + 4 * self.schedule.sent_dimensions
        return (
            self._echoes
            * len(self._heads)
            * (self._heads.itemsize + per_sample * int(self._heads["number_of_samples"][0]))
        )

    def header_xml(self, of_noise: bool = False) -> str:
        labels = [schema.coilLabelType(coilNumber=n, coilName=name) for n, name in enumerate(self.coils.names)]
        quirks, measurement = self.protocol.all_quirks, None
        if self.has_noise_dependency:
            name = f"simulated_{hashlib.sha256(self.coils.noise_covariance.tobytes()).hexdigest()[:8]}"
            name += f"_{self.protocol.noise:g}"
            needed = schema.measurementDependencyType(dependencyType="Noise", measurementID=f"{name}_1")
            measurement = schema.measurementInformationType(
                measurementID=f"{name}_{2 - of_noise}",
                patientPosition=schema.patientPositionType.HFS,
                measurementDependency=[] if of_noise else [needed],
            )
        spaces, larmor_hz = stated_spaces(self.schedule.encodings, quirks), round(1e6 * self.protocol.larmor_mhz)
        echoes = {"contrast": Limit(self._echoes - 1, 0)} if self._echoes > 1 else {}
        header = schema.ismrmrdHeader(
            measurementInformation=measurement,
            acquisitionSystemInformation=schema.acquisitionSystemInformationType(
                systemVendor="SIEMENS" if "opposite_sign" in quirks else "Stillheart",
                systemModel="Simulator",
                receiverChannels=len(labels),
                coilLabel=labels,
            ),
            experimentalConditions=schema.experimentalConditionsType(H1resonanceFrequency_Hz=larmor_hz),
            encoding=[_encoding(replace(space, limits=space.limits | echoes)) for space in spaces],
            sequenceParameters=schema.sequenceParametersType(
                TR=[self.protocol.repetition_time_ms], TE=list(self.protocol.echo_times_ms)
            ),
        )
        return schema.ToXML(header)

    @functools.cached_property
    def _heads(self) -> np.ndarray:
        heads, waves = self.schedule.heads.copy(), self.subject.r_waves_s
        heads["version"], heads["scan_counter"] = 1, np.arange(len(heads)) + 1
        heads["available_channels"] = heads["active_channels"] = self.protocol.coils
        heads["number_of_samples"] = self.schedule.nominal_k(slice(1)).shape[1]
        heads["sample_time_us"] = 1000 * self.protocol.readout_ms / heads["number_of_samples"][0] or _DWELL_US
        heads["center_sample"] = self.schedule.centre_sample
        heads["trajectory_dimensions"] = self.schedule.sent_dimensions
        heads["acquisition_time_stamp"] = self._stamps(self.times_s)
        if self.protocol.ecg:
            since_s = self.times_s - waves[np.searchsorted(waves, self.times_s, "right") - 1]
            heads["physiology_time_stamp"][:, 0] = since_s * 1000 // SIEMENS_TICK_MS
        heads["flags"][-1] |= np.uint64(mrd.Flag.LAST_IN_MEASUREMENT | mrd.Flag.LAST_IN_SLICE)
        self.geometry.write_into(heads)
        return heads

    def _stamps(self, times_s: np.ndarray) -> np.ndarray:
        return (self.protocol.start_s + times_s) % DAY_S * 1000 // SIEMENS_TICK_MS

    def _k_per_mm(self, chosen: np.ndarray) -> np.ndarray:
        k, error = self.schedule.nominal_k(chosen), self.schedule.k_error
        to_per_mm = (self.geometry.directions / self.geometry.voxel_mm[:, None]).astype(np.float32)
        return (k if error is None else k + error(chosen).astype(np.float32)) @ to_per_mm

    def _readouts(self, signal: Callable[[np.ndarray], np.ndarray], start: int) -> list[mrd.Readouts]:
        part, plan = slice(start, start + _BLOCK), self.schedule
        k, echoes = plan.nominal_k(part), signal(np.arange(len(self.times_s))[part])
        if plan.gain is not None:
            echoes *= plan.gain[part, None, None].astype(np.complex64)
        random = self.subject.random(f"noise {start}")
        for data in echoes:
            if self.protocol.noise:
                data += np.float32(self.protocol.noise) * self.coils.noise(random, *k.shape[:2])
            if self.protocol.pilot_tone:
                data += self._pilot_tone(part, data.shape[2])
        heads, k = np.repeat(self._heads[part], len(echoes)), np.repeat(k, len(echoes), 0)
        heads["idx"]["contrast"] = np.arange(len(heads)) % len(echoes)
        data = echoes.swapaxes(0, 1).reshape(len(heads), *echoes.shape[2:])
        readouts = mrd.Readouts(heads, data, k[..., : plan.sent_dimensions], np.ones(len(k), bool))
        return as_written(readouts, k, plan.encodings, self.protocol.all_quirks)

    def _pilot_tone(self, part: slice, samples: int) -> np.ndarray:
        """(readout, coil, sample). The breath changes each coil's share by percents, and the beat a tenth as much."""
        usual, by_breath, by_beat = self.subject.random("tone").normal(size=(3, self.protocol.coils, 2)) @ [1, 1j]
        change = 0.04 * np.outer(self.inspiration[part], by_breath) + 0.004 * np.outer(self.contraction[part], by_beat)
        turns = 1234.567 * self.times_s[part, None] + self.protocol.pilot_tone_frequency * np.arange(samples)
        strengths = self.protocol.pilot_tone / np.sqrt(2) * usual * (1 + change)
        return strengths[..., None].astype(np.complex64) * np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]

    def _noise_readouts(self) -> list[mrd.Readouts]:
        """With their own length and dwell time, as on a scanner."""
        heads, samples, dwell_us = (
            np.repeat(self._heads[:1], _NOISE_READOUTS),
            128,
            2 * self._heads["sample_time_us"][0],
        )
        heads["flags"], heads["sample_time_us"], heads["number_of_samples"] = mrd.Flag.NOISE, dwell_us, samples
        heads["trajectory_dimensions"] = heads["encoding_space_ref"] = heads["center_sample"] = 0
        sigma = np.float32(self.protocol.noise * np.sqrt(0.5))
        noise = sigma * self.coils.noise(self.subject.random("noise scan"), len(heads), samples)
        readouts = mrd.Readouts(heads, noise, np.zeros((len(heads), samples, 0), np.float32), np.ones(len(heads), bool))
        return as_written(readouts, readouts.trajectory, self.schedule.encodings, self.protocol.all_quirks)

    def _waveforms(self, start: int) -> Iterator[mrd.Waveform]:
        """The ECG and the breathing belt from this block of readouts to the next."""
        span_s = self.times_s[[start, min(start + _BLOCK, len(self.times_s) - 1)]]
        step_s = SIEMENS_TICK_MS / 1000
        times_s = np.arange(*np.ceil(span_s / step_s)) * step_s
        if len(times_s):
            since_s = times_s - self.subject.r_waves_s[np.searchsorted(self.subject.r_waves_s, times_s, "right") - 1]
            ecg = [2048 + 1500 * np.exp(-since_s / 0.015), 16384 * (since_s < step_s)]
            for waveform_id, channels in ((0, ecg), (2, [1000 + 1500 * self.subject.inspiration(times_s)])):
                head = np.zeros((), mrd.WAVEFORM_HEAD)
                head["version"], head["waveform_id"], head["sample_time_us"] = 1, waveform_id, step_s * 1e6
                head["channels"], head["number_of_samples"] = len(channels), len(times_s)
                head["time_stamp"] = self._stamps(times_s[:1] + step_s / 2)[0]
                yield mrd.Waveform(head, np.array(channels, np.uint32))


def _encoding(space: EncodingSpace) -> object:
    def sized(geometry: Geometry) -> object:
        matrix, fov = (dict(zip("xyz", values, strict=True)) for values in (geometry.matrix, geometry.fov_mm))
        return schema.encodingSpaceType(
            matrixSize=schema.matrixSizeType(**matrix), fieldOfView_mm=schema.fieldOfViewMm(**fov)
        )

    limits = {
        name: schema.limitType(minimum=0, maximum=limit.maximum, center=limit.centre)
        for name, limit in space.limits.items()
    }
    return schema.encodingType(
        encodedSpace=sized(space.encoded),
        reconSpace=sized(space.recon),
        encodingLimits=schema.encodingLimitsType(**limits),
        trajectory=schema.trajectoryType(space.trajectory),
    )
