"""Work during the scan: which steps see a part of it and when, what they may start from, and what counts."""

import copy
import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stillheart.acquisition.description import Acquisition
from stillheart.chain import Context, Earlier, Gadget, Items, Scan, Selection, WorksAhead
from stillheart.chain.ahead import ENOUGH_S, Growing, Schedule, Watches
from stillheart.chain.findings import Findings
from stillheart.chain.still import Solved
from stillheart.engine.background import Background
from stillheart.engine.meter import Meter
from stillheart.errors import StillheartError, TooLittleData
from stillheart.findings import causes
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
    acquisition: Acquisition
    findings: Findings


class Step:
    """A gadget in a running chain, with what it has kept."""

    def __init__(self, gadget: Gadget, context: Context) -> None:
        self.gadget, self.context = gadget, context
        self._kept, self._is_done = list[_Kept](), False
        self.catch_up: Callable[[], None] = lambda: None
        """Ends any work on a part that this step still has to do."""

    def process(self, items: Items, part: "_Part | None" = None) -> Items:
        """Run on the whole scan, or quietly on a `part` of it."""
        return self._resumed(items, part) if self.gadget.works_ahead else self.gadget.process(items, self.context)

    def send_what_is_ready(self, scan: Scan) -> Items:
        """Yield a watching step's result from late in the scan, if it holds. The step then lets the scan pass."""
        if isinstance(self.gadget, Watches) and (earlier := self._earlier(scan, self.context)):
            self._is_done = earlier.has_most_readouts
            yield from [earlier.adopt()] if self._is_done else []

    def _resumed(self, items: Items, part: "_Part | None") -> Items:
        gadget = self.gadget
        assert isinstance(gadget, WorksAhead)
        gadget = gadget.for_a_part() if part else gadget
        for item in items:
            if not isinstance(item, gadget.consumes) or self._is_done:
                yield item
                continue
            if part is None:
                self.catch_up()
            context = part.context_of(self) if part else self.context
            subject = item.selection if isinstance(item, Solved) else item
            result = yield from gadget.resume(item, self._earlier(subject, context), context)
            if isinstance(subject, Scan | Selection) and (gadget.one_result_a_scan or (result is not None and part)):
                self._kept.append(_Kept(result, subject, copy.copy(context.acquisition), context.findings))

    def _earlier(self, item: object, context: Context) -> Earlier | None:
        """The latest result that holds for `item`. It is handed over, so that its memory is freed with its use."""
        if not self._kept or not isinstance(item, Scan | Selection):
            return None
        kept = next((kept for kept in reversed(self._kept) if self._holds(kept, item, context)), None)
        if kept is None:
            context.say("what was worked out during the scan no longer holds, so this step starts afresh")
            return None
        self._kept = [other for other in self._kept if other is not kept]

        def adopt() -> object:
            context.adopt(kept.findings)
            return kept.result

        part = _scan_of(kept.item)
        return Earlier(kept.result, part, len(part.heads) >= _NEARLY_ALL * len(_scan_of(item).heads), adopt)

    def _holds(self, kept: _Kept, item: Scan | Selection, context: Context) -> bool:
        then, now = _scan_of(kept.item), _scan_of(item)
        same_start = then.heads[0] == now.heads[0]  # and not another slice's
        was, is_now = ((known.pattern, known.lost_coils) for known in (kept.acquisition, context.acquisition))
        if was != is_now or not same_start:
            return False
        if now.usable[: len(then.usable)][then.usable].sum() < _NEARLY_ALL * then.usable.sum():  # the patient has moved
            return False
        if isinstance(item, Scan) or isinstance(kept.item, Scan) or getattr(self.gadget, "one_result_a_scan", False):
            return True
        return bool(np.isin(kept.item.readouts, item.readouts).mean() > _SAME_SELECTION)


def on_schedule(
    items: Items, schedule: Schedule, later: list[Step], meter: Meter, background: Background | None = None
) -> Items:
    """Pass a buffer's items on, and run the `later` steps on the scan so far whenever the schedule says.

    Steps up to the last that watches run at once. The rest of a pass runs in the `background`, which stands still
    for them, and at the scan's end until an image is out or a step needs its result.
    """
    reached, background = list(_within_reach(later)), background or Background()
    watching = max((n for n, step in enumerate(reached, 1) if isinstance(step.gadget, Watches)), default=0)
    resuming = max((n for n, step in enumerate(reached, 1) if getattr(step.gadget, "keeps_results", 0)), default=0)
    checks, passes = sorted(schedule.interim_at), schedule.passes_at
    top_up_at = (schedule.early_pass_at or 0) if resuming else 0
    fetch_at, has_left_holes = max(_FETCH_MEMORY_AT, top_up_at), False
    for item in items:
        if not isinstance(item, Growing):
            if isinstance(item, Scan):
                background.pause()
                for step in reached[:watching]:
                    yield from step.send_what_is_ready(item)
            yield item
        elif min(checks + passes, default=1) <= item.share < 1:
            is_check, is_pass = (any(share <= item.share for share in due) for due in (checks, passes))
            due_at = max(share for share in checks + passes if share <= item.share)
            checks, passes = ([share for share in due if share > item.share] for due in (checks, passes))
            if is_pass and not schedule.early_pass_if_short and item.so_far().times_s[-1] < ENOUGH_S:
                is_pass, passes = False, []
            at_once, rest = reached[: watching * (is_check or is_pass)], reached[watching : resuming * is_pass]
            if at_once or rest:
                with background.paused():
                    sent = (part := _Part(item, due_at, reached[0].context)).run(at_once, meter)
                    part.tell_of_faults()
                if rest:
                    part.go_on_in(background, rest, meter)
                has_left_holes |= is_pass
                del part
                yield from sent
        elif background.is_busy:
            continue
        elif has_left_holes:
            has_left_holes = False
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
        if step.gadget.works_ahead:
            yield step
        elif not taken or any(issubclass(kind, (Scan, Selection)) or issubclass(Scan, kind) for kind in taken):
            return


class _Part:
    """The scan so far, on its way through the steps."""

    def __init__(self, growing: Growing, due_at: float, context: Context) -> None:
        self._items: list[object] = [growing.so_far()]
        self._is_watched = due_at < _NEARLY_ALL  # a short scan's batch may end well past that share
        self._acquisition = copy.copy(context.acquisition)  # as it stood when the part was cut
        self._findings = list(itertools.takewhile(lambda step: step is not context.findings, context.all_findings))
        self._faults: list[tuple[Exception, Context]] = []

    def context_of(self, step: Step) -> Context:
        """Return a context whose words reach no client, and whose findings are this part's alone."""
        self._findings.append(findings := Findings(step.context.findings.gadget))
        return replace(
            step.context, send_text=lambda _: None, findings=findings, all_findings=self._findings,
            optional_acquisition=self._acquisition, is_part=True,
        )  # fmt: skip

    def run(self, steps: list[Step], meter: Meter) -> list[object]:
        """Returns what the watching steps send."""
        sent: list[object] = []
        for step in steps:
            caller = meter.switch_to(step.context.findings)
            try:
                if isinstance(step.gadget, Watches) and self._is_watched:
                    for scan in (item for item in self._items if isinstance(item, Scan)):
                        sent += step.gadget.watch(scan, replace(step.context, all_findings=self._findings))
                else:
                    self._items = list(step.process(iter(self._items), self))
            except Exception as error:
                self._faults.append((error, step.context))
                self._items = self._items if isinstance(step.gadget, Watches) else []
            finally:
                meter.switch_to(caller)
        return sent

    def go_on_in(self, background: Background, steps: list[Step], meter: Meter) -> None:
        """The whole scan then waits for that work at the first of these steps."""
        before = steps[0].catch_up

        def work() -> None:
            with Meter() as own:
                self.run(steps, own)
            self._items = []

        def catch_up() -> None:
            caller = meter.switch_to(None)
            background.finish()
            meter.switch_to(caller)
            before()
            self.tell_of_faults()

        for step in steps:
            step.catch_up = catch_up
        background.start(work)

    def tell_of_faults(self) -> None:
        while self._faults:
            _tell_of(*self._faults.pop(0))


def _tell_of(error: Exception, context: Context) -> None:
    """A fault costs no image, since the step runs again on the whole scan. But it multiplies the wait."""
    details = {"gadget": context.findings.gadget, "reason": type(error).__name__}
    if isinstance(error, TooLittleData):
        log.info("work ahead left", extra=details)
    else:
        log.warning("work ahead failed", extra=details, exc_info=error)
        cause = str(error) if isinstance(error, StillheartError) else type(error).__name__
        context.report(causes.DELAYED, f"its work during the scan failed ({cause}), so the images will take longer")


def _scan_of(item: Scan | Selection) -> Scan:
    return item if isinstance(item, Scan) else item.scan
