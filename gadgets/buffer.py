"""Collecting a scan's interleaves."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pydantic import Field

from stillheart.acquisition.backward_echoes import EchoDirections
from stillheart.acquisition.description import Acquisition
from stillheart.acquisition.early_planes import EarlyPlanes
from stillheart.acquisition.pilot_tone import ToneStrengths
from stillheart.acquisition.references import Groups, fitted_to, is_reference, share_references, slice_of
from stillheart.acquisition.retrospective import on_common_phases
from stillheart.chain import Context, Gadget, Items, Pause, Plan, Projections, Readouts, Scan, StillheartError, Waveform
from stillheart.chain.ahead import Growing, Schedule, Tracked
from stillheart.chain.corrections.lost_coils import without_coils
from stillheart.chain.scan import Whitened
from stillheart.findings import causes
from stillheart.kernels.halves import HalvedRows
from stillheart.kernels.mixing import mixed_coils_last
from stillheart.kernels.rows import Rows
from stillheart.motion.breathing.inav import BeatShifts
from stillheart.mrd.clock import readout_times_s
from stillheart.mrd.messages import heads_of

Counter = Literal["slice", "contrast", "phase", "repetition", "set", "average"]
_LARGE_BYTES = 1_000_000_000
_CENTRAL_LINES = 8  # on each side; a calibration region is wider


class _Halved(Readouts):
    """Its data are kept as `rows`."""

    def __init__(self, readouts: Readouts) -> None:
        self.heads, self.trajectory, self.usable = readouts.heads, readouts.trajectory, readouts.usable
        self.mixing = readouts.mixing
        self.rows = HalvedRows(readouts.data.transpose(0, 2, 1))

    data = property(lambda self: self.rows[:].transpose(0, 2, 1))
    samples = property(lambda self: self.rows.shape[1])


@dataclass
class _Extras:
    """What comes beside the readouts."""

    waveforms: list[Waveform] = field(default_factory=list)
    projections: list[Projections] = field(default_factory=list)
    navigation: BeatShifts | None = None
    noise_sigma: float | None = None
    tones: list[np.ndarray] = field(default_factory=list)
    sent_reach: np.ndarray | None = None
    echoes: dict[tuple[int, ...], list[Readouts]] = field(default_factory=dict)
    directions: EchoDirections = field(default_factory=EchoDirections)


class Buffer(Gadget, Schedule):
    """Keep the imaging readouts, and hand on one scan for each image: a 2D one when complete, others at the close."""

    consumes = (Readouts,)
    produces = (Scan,)

    separate: list[Counter] = Field(["slice", "contrast", "phase", "repetition", "set"])
    """Counters whose values each get their own image."""
    tick_ms: float | None = Field(None, gt=0)
    """The unit of the time stamps. By default 2.5, unless the header's TR shows a finer one."""
    halve: bool = True
    """Keep a non-Cartesian scan of over 1 GB in half the memory, which rounds each sample by 0.02%."""

    def plan(self, plan: Plan) -> None:
        is_sent = not plan.is_cartesian and not (plan.acquisition and plan.acquisition.pattern)
        plan.held_bytes += plan.data_bytes // (1 + self._halves(plan.is_cartesian, plan.data_bytes))
        plan.held_bytes += is_sent * plan.readouts * plan.samples * 12

    def _tick_ms(self, context: Context) -> float:
        return self.tick_ms or context.acquisition.tick_ms

    def _halves(self, is_cartesian: bool, size_bytes: int) -> bool:
        return self.halve and not is_cartesian and size_bytes > _LARGE_BYTES

    def process(self, items: Items, context: Context) -> Items:
        groups: dict[tuple[int, ...], list[Readouts]] = {}
        extras, count, halves, central = _Extras(), 0, None, set[tuple[int, int]]()
        advance, early = context.progress("receiving"), EarlyPlanes(context.acquisition, context.correct)
        for item in items:
            if isinstance(item, Readouts) and item.is_imaging:
                if halves is None:
                    plan = replace(Plan.of(context.header, 0, context.acquisition), coils=item.coils)
                    halves = self._halves(plan.is_cartesian, plan.data_bytes)
                if extras.projections and context.acquisition.is_later_echo(item.heads):
                    self.model_copy(update={"separate": ["contrast"]})._sort_into(extras.echoes, item, halves)
                    continue
                latest = self._sort_into(groups, item, halves)
                if not (extras.projections or extras.navigation) and (ready := early.ready(groups, latest)):
                    yield from (self._scan(batches, extras, context) for batches in ready)
                    yield Pause()
                if not (extras.projections or extras.navigation) and (cine := early.ready_cine(groups, latest)):
                    yield from self._scans(cine, set(), extras, context)
                    yield Pause()
                count += len(item)
                if context.acquisition.is_cartesian:
                    share = _share_of_the_centre(item, central, context.acquisition)
                else:
                    advance(share := _share_received(item, count, context.acquisition))
                if len(groups) == 1:
                    yield Growing(share, lambda: self._scan(next(iter(groups.values())), extras, context))
            elif isinstance(item, Waveform):
                extras.waveforms.append(item)
            elif isinstance(item, Projections):
                extras.projections.append(item)
            elif isinstance(item, BeatShifts | Tracked):
                extras.navigation = item.so_far if isinstance(item, Tracked) else item
            elif isinstance(item, ToneStrengths):
                extras.tones.append(item.values)
            elif isinstance(item, Whitened):
                extras.noise_sigma = 1.0
            else:
                yield item
        if len(groups) > 1 and (extras.projections or extras.navigation):
            raise StillheartError(_one_volume(self.separate, list(groups)))
        context.record(readouts=count, images=len(groups))
        done = {key for key, batches in early.sent.items() if len(groups[key]) == batches}
        if late := len(early.sent) - len(done):
            context.report(
                causes.HEADER_OVERRULED,
                f"{late} image(s) got more readouts than the header planned, so they are sent again, whole",
                images=late,
            )
        if len(groups) > 1 and not context.acquisition.is_cartesian:
            sent = [batch.trajectory for batches in groups.values() for batch in batches if batch.trajectory.size]
            extras.sent_reach = np.max([np.abs(k[:: len(k) // 8 + 1]).max((0, 1)) for k in sent], 0) if sent else None
        yield from self._scans(groups, done, extras, context)

    def _scans(self, groups: Groups, done: set[tuple[int, ...]], extras: _Extras, context: Context) -> Items:
        """Of all but those `done`. It empties `groups`, so that memory is freed on the way."""
        unfinished = {slice_of(batches) for key, batches in groups.items() if key not in done}
        for key in [key for key, batches in groups.items() if slice_of(batches) not in unfinished]:
            del groups[key]
        if "phase" in self.separate:
            place = 1 + self.separate.index("phase")
            cines = on_common_phases(groups, place, self._tick_ms(context), context.acquisition, context.correct)
            if cines.noise_share < 1:
                done, extras = set(), replace(extras, noise_sigma=extras.noise_sigma and cines.noise_share)
            groups.clear()
            groups = cines.groups
        share_references(groups, context.acquisition, context.correct)
        for key in sorted(groups.keys() - done):
            scan = self._scan(groups.pop(key), extras, context)
            yield self._with_echoes(scan, extras, context) if extras.echoes else scan
            del scan

    def _with_echoes(self, scan: Scan, extras: _Extras, context: Context) -> Scan:
        echoes = tuple(self._scan(batches, _Extras(), context) for _, batches in sorted(extras.echoes.items()))
        count = min(len(echo.heads) for echo in echoes)
        shots = (each.heads["idx"]["segment"][: min(count, len(scan.heads))] for each in (scan, *echoes))
        if (
            count < len(scan.heads) - 1 or len({numbers.tobytes() for numbers in shots}) > 1
        ):  # the last spoke may be cut off
            context.report(
                causes.DATA_MISSING, "later echoes are missing for some spokes, so only the first echo is used"
            )
            return scan
        usable = scan.usable & (np.arange(len(scan.heads)) < count)
        for echo in echoes:
            usable[:count] &= echo.usable[: min(count, len(usable))]
        return replace(scan, usable=usable, echoes=echoes)

    def _sort_into(
        self, groups: dict[tuple[int, ...], list[Readouts]], readouts: Readouts, halves: bool
    ) -> list[tuple[int, ...]]:
        """Returns the images that got readouts, that of the last one last."""
        columns = [readouts.heads["encoding_space_ref"], *(readouts.heads["idx"][name] for name in self.separate)]
        keys, member = np.unique(np.stack(columns, 1), axis=0, return_inverse=True)
        for index, key in enumerate(keys):
            part = readouts if len(keys) == 1 else readouts[member.ravel() == index]
            part.data = part.coils_last(mixed_coils_last).transpose(0, 2, 1)
            groups.setdefault(tuple(key.tolist()), []).append(_Halved(part) if halves else part)
        return [
            tuple(key) for key in keys[np.argsort(np.arange(len(keys)) == member.ravel()[-1], kind="stable")].tolist()
        ]

    def _scan(self, batches: list[Readouts], extras: _Extras, context: Context) -> Scan:
        imaging = max(batches, key=lambda batch: not is_reference(batch))
        batches = [fitted_to(imaging, batch) for batch in batches]
        has_echoes = "contrast" in self.separate and context.acquisition.spaces[0].count("contrast") > 1
        if has_echoes and context.acquisition.is_cartesian and len({batch.coils for batch in batches}) == 1:
            batches = extras.directions.forwards(batches, context.correct)
        heads = heads_of(batches)
        blocks = [batch.rows if isinstance(batch, _Halved) else batch.data.transpose(0, 2, 1) for batch in batches]
        if len({block.shape[1:] for block in blocks}) > 1:
            raise StillheartError("the calibration and imaging readouts of one image differ in their coil count")
        tick_ms = self._tick_ms(context)
        times_s = readout_times_s(heads["acquisition_time_stamp"], tick_ms, context.acquisition.repetition_time_ms)
        tone = np.concatenate(extras.tones)[: len(heads)] if sum(map(len, extras.tones)) >= len(heads) else None
        has_phases = "phase" in self.separate and context.acquisition.spaces[0].count("phase") > 1
        scan = Scan(
            heads, Rows(blocks), Rows([batch.trajectory for batch in batches]),
            np.concatenate([batch.usable for batch in batches]), times_s, tick_ms,
            context.acquisition.space_of(imaging.heads).recon.placed_like(heads[0]), extras.noise_sigma,
            list(extras.waveforms), _joined(extras.projections, len(heads)),
            extras.navigation and extras.navigation.before(len(heads)),
            sent_reach=extras.sent_reach, pilot_tone=tone,
            is_cine_frame=has_phases and bool(heads["physiology_time_stamp"][:, 0].any()),
        )  # fmt: skip
        return without_coils(scan, context.acquisition.lost_coils, imaging.mixing)


def _one_volume(separate: list[Counter], keys: list[tuple[int, ...]]) -> str:
    differing = [name for name, values in zip(separate, np.array(keys).T[1:], strict=True) if np.ptp(values)]
    cause = f"this chain takes one volume a scan, but idx.{differing[0] if differing else 'encoding'} counts several"
    return f"{cause}. If they show the same thing, set buffer.separate=[] to pool them; `default` sends each apart"


def _share_received(latest: Readouts, count: int, acquisition: Acquisition) -> float:
    if acquisition.pattern:
        return float(latest.heads["idx"]["segment"][-1]) / acquisition.pattern.shots
    return count / acquisition.planned_readouts


def _share_of_the_centre(latest: Readouts, seen: set[tuple[int, int]], acquisition: Acquisition) -> float:
    """No header says how many lines a volume will have. But its middle gets them all, so that tells how far it is."""
    if acquisition.spaces[0].encoded.matrix[2] == 1:
        return 0.0
    counters = latest.heads["idx"][acquisition.is_near_centre(latest.heads, _CENTRAL_LINES)]
    seen.update(counters[["kspace_encode_step_1", "kspace_encode_step_2"]].tolist())
    return len(seen) / acquisition.lines_near_centre(_CENTRAL_LINES)


def _joined(parts: list[Projections], readouts: int) -> Projections | None:
    """Those of the readouts that have got this far; compression may still hold later ones back."""
    parts = [part for part in parts if part.first_readout[-1] < readouts]
    if not parts:
        return None
    first_readouts, usable = np.concatenate([p.first_readout for p in parts]), np.concatenate([p.usable for p in parts])
    return Projections(Rows([block for part in parts for block in part.magnitude.blocks]), first_readouts, usable)
