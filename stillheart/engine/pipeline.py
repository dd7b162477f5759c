"""Pulling items through a chain's gadgets."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any

from stillheart.chain.ahead import Schedule
from stillheart.chain.context import Context
from stillheart.chain.gadget import Gadget, Item, Items
from stillheart.chain.scan import Selection
from stillheart.chain.volume import ImageMaker, Volume
from stillheart.engine.ahead import Step, on_schedule
from stillheart.engine.background import Background
from stillheart.engine.meter import Meter
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.mrd import messages as mrd

Output = mrd.Image | mrd.DicomFile | mrd.DependencyAnswer
log = logging.getLogger(__name__)


def run_steps(
    source: Items, steps: list[tuple[Gadget, Context]], see: Callable[[Item], None] = lambda item: None,
    is_whole: bool = True,
) -> Iterator[Any]:  # fmt: skip
    """What a whole chain sends, or else all that its last step yields. `see` gets what every step yields.

    If a step fails on an image, it and those still to come are sent plain before the error.
    """
    with Meter() as meter, contextlib.closing(Background()) as background:
        stages = [_Stage(source, None, meter, see)]
        running = [Step(gadget, context) for gadget, context in steps]
        for index, step in enumerate(running):
            items = step.process(stages[-1])
            if isinstance(step.gadget, Schedule):
                items = on_schedule(items, step.gadget, running[index + 1 :], meter, background)
            stages.append(_Stage(items, step.context, meter, see))
        try:
            for item in stages[-1]:
                if isinstance(item, Output) or not is_whole:
                    background.carry_on()
                    yield item
                elif isinstance(item, Selection):
                    kind = "Cartesian" if item.is_cartesian else "non-Cartesian"
                    raise StillheartError(f"no step of this chain reconstructs a {kind} scan; `default` does")
        except StillheartError:
            background.close()
            alive = [stage for stage in stages if not stage.failed]
            if is_whole and len(alive) > 1 and not any(stage.failed for stage in stages[: len(alive)]):
                yield from _rescue(alive[-1], steps[-1][1])
            raise


class _Stage:
    """One gadget's output: metered, its failures named, and the images it handed on remembered until answered."""

    def __init__(self, items: Items, context: Context | None, meter: Meter, see: Callable[[Item], None]) -> None:
        self._items, self._context, self._meter, self._see = items, context, meter, see
        self.failed = False
        self.last_image: Volume | mrd.Image | None = None

    def __iter__(self) -> "_Stage":
        return self

    def __next__(self) -> Item:
        findings = self._context.findings if self._context else None
        caller = self._meter.switch_to(findings)
        self.last_image = None
        try:
            item = next(self._items)
        except StopIteration:
            raise
        except Exception as error:
            self.failed = True
            if isinstance(error, StillheartError) or findings is None:
                raise
            log.exception("step failed", extra={"gadget": findings.gadget})
            cause = "it ran out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
            raise StillheartError(f"the step {findings.gadget} failed: {cause}") from error
        finally:
            self._meter.switch_to(caller)
        if isinstance(item, Volume | mrd.Image):
            self.last_image = item
        self._see(item)
        return item


def _rescue(stage: _Stage, context: Context) -> Iterator[mrd.Image]:
    if stage.last_image is None:
        return
    context.report(causes.STEP_FAILED, "a late step failed, so these images are sent as they were before it")
    maker = ImageMaker(lambda kind: context.series_index(("rescued", kind)))
    item: Item = stage.last_image
    while item is not None:
        if isinstance(item, Volume | mrd.Image):
            yield maker.image(item.stamped(context.verdict)) if isinstance(item, Volume) else item
        item = next(stage, None)
