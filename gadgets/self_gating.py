"""Finding the heartbeats and the breathing."""

from dataclasses import replace
from typing import Literal

import numpy as np

from stillheart.chain import Context, Earlier, Plot, Projections, Scan, TooLittleData, WorksAhead
from stillheart.chain.ahead import Resumed
from stillheart.chain.corrections.breathing import Inspiration, oriented, warn_of_trouble
from stillheart.chain.given_gating import gating_from_file, warn_if_out_of_step
from stillheart.encoding.trajectory import Trajectory
from stillheart.motion.gating import Gating
from stillheart.motion.self_gating import self_gate
from stillheart.motion.sensors import breathing_from_belt, triggers_from_marks, triggers_from_stamps
from stillheart.mrd.clock import seconds_since

_ECG_IDS, _BELT_IDS = (0, 5), (2, 7)  # 5 more while the scanner's unit is still learning
_SHOWN_S = 30
_ENOUGH_FOR_A_HEARTBEAT_S = 12


class SelfGating(WorksAhead):
    """Attach triggers and a breathing signal to the scan, from projections, a Pilot Tone or the scanner's sensors."""

    consumes = (Scan,)
    corrects_motion = True
    produces = (Scan, Gating)
    needs = (Projections, Trajectory)

    cardiac: Literal["self", "pilot_tone", "ecg", "ecg_stamps", "ecg_waveform"] = "self"
    """Where triggers come from; `ecg` takes the time stamps, or else the waveform."""
    respiratory: Literal["self", "pilot_tone", "waveform"] = "self"
    """Where the breathing signal comes from."""
    inspiration: Inspiration = "auto"
    """By default it is where images show the heart lower. Else the signal's own guess, or the opposite of that."""
    file: str = ""
    """A CSV file of triggers, a breathing signal or both. These, or an earlier gadget's, take the place of `self`."""

    def resume(self, scan: Scan, earlier: Earlier | None, context: Context) -> Resumed:
        sources = {"self": scan.projection_components, "pilot_tone": scan.tone_components}
        gating = self_gate(sources[self.cardiac]()) if self.cardiac in sources else Gating(self._ecg_triggers(scan))
        if self.respiratory in sources and self.respiratory != self.cardiac:
            gating.breathing = self_gate(sources[self.respiratory](), gating.triggers_s).breathing
        if self.respiratory == "waveform":
            gating.breathing = breathing_from_belt(*_waveform(scan, _BELT_IDS, channel=0))
            if gating.breathing is None:
                raise TooLittleData("the scan has no respiratory waveform; set self_gating.respiratory=self")
        if given := gating_from_file(self.file, scan, context) if self.file else scan.gating:
            gating = self._with_given(gating, given, context)
        gating = oriented(
            scan, gating, context, self.inspiration, earlier.result if earlier and earlier.is_late else None
        )
        if scan.times_s[-1] > _ENOUGH_FOR_A_HEARTBEAT_S or not context.is_part:
            warn_of_trouble(gating, context)
        _tell(gating, context)
        yield replace(scan, gating=gating)
        return gating

    def _with_given(self, own: Gating, given: Gating, context: Context) -> Gating:
        warn_if_out_of_step(given, own, context)
        beats = given if self.cardiac == "self" and given.has_heartbeat else own
        return replace(beats, breathing=(self.respiratory == "self" and given.breathing) or own.breathing)

    def _ecg_triggers(self, scan: Scan) -> np.ndarray:
        triggers_s = np.zeros(0)
        if self.cardiac != "ecg_waveform":
            triggers_s = triggers_from_stamps(
                scan.times_s, scan.heads["physiology_time_stamp"][:, 0] * scan.tick_ms / 1000
            )
        if self.cardiac != "ecg_stamps" and not Gating(triggers_s).has_heartbeat:
            triggers_s = triggers_from_marks(*_waveform(scan, _ECG_IDS, channel=-1))
        if not Gating(triggers_s).has_heartbeat:
            raise TooLittleData(
                f"the scan has no ECG triggers for self_gating.cardiac={self.cardiac}; radial scans can use `self`"
            )
        return triggers_s


def _waveform(scan: Scan, ids: tuple[int, ...], channel: int) -> tuple[np.ndarray, np.ndarray]:
    """One channel of all packets of a kind, on the scan's clock."""
    times, values = [np.zeros(0)], [np.zeros(0, np.uint32)]
    for packet in scan.waveforms:
        if packet.head["waveform_id"] in ids and packet.data.size:
            start_s = seconds_since(
                packet.head["time_stamp"], int(scan.heads["acquisition_time_stamp"][0]), scan.tick_ms
            )
            times.append(start_s + np.arange(packet.data.shape[1]) * float(packet.head["sample_time_us"]) / 1e6)
            values.append(packet.data[channel])
    order = np.argsort(np.concatenate(times), kind="stable")
    return np.concatenate(times)[order], np.concatenate(values)[order]


def _tell(gating: Gating, context: Context) -> None:
    if gating.breathing is not None:
        lines = {"breathing": (gating.breathing.times_s, gating.breathing.values)}
        context.record(Plot("Respiratory signal", "time (s)", "0 at end-expiration", lines))
    if not gating.has_heartbeat:
        return
    starts, rejected = gating.triggers_s[:-1], ~gating.regular_beats
    lengths_ms, rate = 1000 * np.diff(gating.triggers_s), 60 / gating.mean_rr_s
    context.say(f"{len(starts)} beats at {rate:.0f} a minute; {rejected.sum()} rejected")
    context.record(rhythm=gating.rhythm)
    beats = {"kept": (starts[~rejected], lengths_ms[~rejected]), "rejected": (starts[rejected], lengths_ms[rejected])}
    context.record(Plot("Beats", "time (s)", "RR (ms)", points=beats), beats=len(starts), beats_rejected=rejected.sum())
    context.record(beats_per_minute=round(rate, 1), rr_sd_ms=round(lengths_ms[~rejected].std(), 1))
    if (signal := gating.cardiac) is not None:
        shown, early = signal.times_s < _SHOWN_S, starts < _SHOWN_S
        lines = {"contraction": (signal.times_s[shown], signal.values[shown])}
        triggers = {"triggers": (starts[early], signal.at(starts[early]))}
        spans = {"rejected": np.c_[starts, gating.triggers_s[1:]][early & rejected]}
        context.record(Plot("Cardiac signal", "time (s)", "", lines, triggers, spans))
