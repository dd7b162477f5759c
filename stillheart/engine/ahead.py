"""Work during the scan: which steps see a part of it and when, what they may start from, and what counts."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.acquisition.description import Pattern
from stillheart.chain import Context, Earlier, Gadget, Items, Scan, Selection, WorksAhead
from stillheart.chain.ahead import ENOUGH_S, Growing, Schedule, Watches
from stillheart.chain.findings import Findings
from stillheart.engine.meter import Meter
from stillheart.errors import StillheartError, TooLittleData
from stillheart.paging import fetch_expected_memory, top_up_reserve
from stillheart.resources import release_freed_memory

log = logging.getLogger(__name__)
_NEARLY_ALL = 0.85  # of the readouts
_SAME_SELECTION = 0.6  # of its earlier readouts
_FETCH_MEMORY_AT = 0.5  # of the scan, or else after the early pass
_TOP_UP_EVERY = 0.03  # of the scan


@dataclass
class _Kept:
    result: object
    item: Scan | Selection
    pattern: Pattern | None
    findings: Findings


class Step:
    """A gadget in a running chain, with what it has kept."""

    def __init__(self, gadget: Gadget, context: Context) -> None:
        self.gadget, self.context, self._kept = gadget, context, list[_Kept]()
        self.works_ahead = isinstance(gadget, WorksAhead) and type(gadget).process is Gadget.process
        self.keeps_results = getattr(type(gadget), "resume", None) is not WorksAhead.resume

    def process(self, items: Items, is_whole: bool = True) -> Items:
        return self._resumed(items, is_whole) if self.works_ahead else self.gadget.process(items, self.context)

    def _resumed(self, items: Items, is_whole: bool) -> Items:
        gadget = self.gadget
        assert isinstance(gadget, WorksAhead)
        gadget = gadget if is_whole else gadget.for_a_part()
        for item in items:
            if not isinstance(item, gadget.consumes):
                yield item
                continue
            context = self.context
            if not is_whole:
                context = replace(context, send_text=lambda _: None, findings=Findings(context.findings.gadget))
            result = yield from gadget.resume(item, self._earlier(item, context), context)
            if isinstance(item, Scan | Selection) and (
                gadget.one_result_a_scan or (result is not None and not is_whole)
            ):
                self._kept.append(_Kept(result, item, context.acquisition.pattern, context.findings))

    def _earlier(self, item: object, context: Context) -> Earlier | None:
        """The latest result that holds for `item`. It is handed over, so that its memory is freed with its use."""
        if not self._kept or not isinstance(item, Scan | Selection):
            return None
        kept = next((kept for kept in reversed(self._kept) if self._holds(kept, item)), None)
        if kept is None:
            context.say("what was worked out during the scan no longer holds, so this step starts afresh")
            return None
        self._kept = [other for other in self._kept if other is not kept]

        def adopt() -> object:
            context.adopt(kept.findings)
            return kept.result

        part = _scan_of(kept.item)
        return Earlier(kept.result, part, len(part.heads) >= _NEARLY_ALL * len(_scan_of(item).heads), adopt)

    def _holds(self, kept: _Kept, item: Scan | Selection) -> bool:
        then, now = _scan_of(kept.item), _scan_of(item)
        same_start = then.heads[0] == now.heads[0]  # and not another slice's
        if kept.pattern != self.context.acquisition.pattern or not same_start:
            return False
        if now.usable[: len(then.usable)][then.usable].sum() < _NEARLY_ALL * then.usable.sum():  # the patient has moved
            return False
        if isinstance(item, Scan) or isinstance(kept.item, Scan) or getattr(self.gadget, "one_result_a_scan", False):
            return True
        return bool(np.isin(kept.item.readouts, item.readouts).mean() > _SAME_SELECTION)


def on_schedule(items: Items, schedule: Schedule, later: list[Step], meter: Meter) -> Items:
    """Pass a buffer's items on, and run the `later` steps on the scan so far whenever the schedule says."""
    reached = list(_within_reach(later))
    watching = max((n for n, step in enumerate(reached, 1) if isinstance(step.gadget, Watches)), default=0)
    resuming = max((n for n, step in enumerate(reached, 1) if step.keeps_results), default=0)
    due = sorted(filter(None, [*schedule.interim_at, schedule.early_pass_at]))
    top_up_at = (schedule.early_pass_at or 0) if resuming else 0
    fetch_at = max(_FETCH_MEMORY_AT, top_up_at)
    for item in items:
        if not isinstance(item, Growing):
            yield item
        elif due and due[0] <= item.share < 1:
            is_early_pass = schedule.early_pass_at is not None and due[0] <= schedule.early_pass_at <= item.share
            if is_early_pass and not schedule.early_pass_if_short:
                is_early_pass = item.so_far().times_s[-1] >= ENOUGH_S
            is_interim = any(due[0] <= share <= item.share for share in schedule.interim_at)
            due = [share for share in due if share > item.share]
            yield from _run_on_part(item, reached[: resuming if is_early_pass else watching * is_interim], meter)
            if is_early_pass and resuming:
                release_freed_memory()  # readouts would settle in the holes, and leave no room for a volume
        elif fetch_at <= item.share < 1:
            fetch_at = 1
            fetch_expected_memory()
        elif top_up_at < item.share < 1:
            top_up_at = item.share + _TOP_UP_EVERY
            top_up_reserve()


def _within_reach(steps: list[Step]) -> Iterator[Step]:
    """A part may not skip a step that would have changed it, so it ends at the first that takes whole scans only."""
    for step in steps:
        taken = step.gadget.consumes
        if step.works_ahead:
            yield step
        elif not taken or any(issubclass(kind, (Scan, Selection)) or issubclass(Scan, kind) for kind in taken):
            return


def _run_on_part(growing: Growing, steps: list[Step], meter: Meter) -> list[object]:
    """Returns what the watching steps send."""
    sent: list[object] = []
    items: list[object] = [growing.so_far()] if steps else []
    for step in steps:
        caller = meter.switch_to(step.context.findings)
        try:
            if isinstance(step.gadget, Watches) and growing.share < _NEARLY_ALL:
                for scan in (item for item in items if isinstance(item, Scan)):
                    sent += step.gadget.watch(scan, step.context)
            else:
                items = list(step.process(iter(items), is_whole=False))
        except Exception as error:
            _tell_of(error, step.context)
            items = items if isinstance(step.gadget, Watches) else []
        finally:
            meter.switch_to(caller)
    return sent


def _tell_of(error: Exception, context: Context) -> None:
    """A fault costs no image, since the step runs again on the whole scan. But it multiplies the wait."""
    details = {"gadget": context.findings.gadget, "reason": type(error).__name__}
    if isinstance(error, TooLittleData):
        log.info("work ahead left", extra=details)
    else:
        log.warning("work ahead failed", extra=details, exc_info=error)
        cause = str(error) if isinstance(error, StillheartError) else type(error).__name__
        context.warn(f"its work during the scan failed ({cause}), so the images will take longer")


def _scan_of(item: Scan | Selection) -> Scan:
    return item if isinstance(item, Scan) else item.scan
