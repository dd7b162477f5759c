"""How a step takes part in work during the scan. `engine/ahead.py` decides when it does, and what counts."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from stillheart.chain.context import Context
from stillheart.chain.gadget import Gadget, Item, Items
from stillheart.chain.scan import Scan
from stillheart.errors import StillheartError
from stillheart.motion.breathing.inav import BeatShifts

Resumed = Generator[Item, None, Any]
ENOUGH_S = 120.0  # about 30 breaths


@dataclass
class Earlier:
    """What a step returned for a smaller part of this scan, and that still holds."""

    result: Any
    scan: Scan
    """That part."""
    has_most_readouts: bool
    """Whether the part had 85% of the readouts or more, so that `result` need not be sought again."""
    adopt: Callable[[], Any]
    """Gives `result`, and makes the warnings and findings that came with it count."""

    @property
    def settles_motion(self) -> bool:
        """Whether the part had breaths and beats enough for a model of them, however long the scan went on."""
        return self.has_most_readouts or float(self.scan.times_s[-1]) >= ENOUGH_S

    @property
    def is_late(self) -> bool:
        """Whether the part had most readouts of a scan so long that it pays to look only at the rest."""
        return self.has_most_readouts and float(self.scan.times_s[-1]) >= ENOUGH_S


class WorksAhead(Gadget):
    """A step that may be run on the first part of a scan. What it yields and says then reaches no client."""

    works_ahead = True
    keeps_results: ClassVar[bool] = True
    """Whether a part is worth running for this step's own sake."""
    one_result_a_scan: ClassVar[bool] = False
    """Whether a result serves every selection of the scan, not just one with much the same readouts."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "handle" in vars(cls) and "resume" not in vars(cls) and cls.resume is not WorksAhead.resume:
            raise StillheartError(f"{cls.__name__}.handle would never run; override `resume`, as its base does")
        if "process" in vars(cls):  # what it keeps between items would mix a part with the whole
            cls.works_ahead = False

    def handle(self, item: Any, context: Context) -> Items:
        """Outside the engine, a step that gives only `resume` starts afresh."""
        if type(self).resume is WorksAhead.resume:
            yield from super().handle(item, context)
        else:
            yield from self.resume(item, None, context)

    def resume(self, item: Any, earlier: Earlier | None, context: Context) -> Resumed:
        """Yield as `handle` would, and return whatever a later call can start from."""
        yield from self.handle(item, context)

    def for_a_part(self) -> "WorksAhead":
        """The step that is run on a part of the scan. It may be a quicker one, since it only gives a start."""
        return self


class PassesParts(WorksAhead):
    """A step that keeps nothing, and is given a part only on its way to one that does."""

    keeps_results = False


class Watches(WorksAhead):
    """A step that also tells the operator how the scan is going.

    What it returns for a part with 85% of the readouts or more is sent as the scan ends, ahead of every other step.
    """

    def watch(self, scan: Scan, context: Context) -> Items:
        """Gets the smaller parts, with their own `context.all_findings`. Its words and volumes are sent."""
        raise NotImplementedError


class Schedule(BaseModel):
    """The parameters of `buffer` that the engine reads."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    interim_at: list[Annotated[float, Field(gt=0, lt=1)]] = Field([], max_length=20)
    """Shares of the planned scan at which `preview` looks at what has come so far."""
    early_pass_at: float | None = Field(None, gt=0, lt=1)
    """The share at which later steps run once on what has come, so that they can start from that result at the end."""
    late_pass_at: float | None = Field(None, gt=0, lt=1)
    """A later share, at which they go on from the early pass if there was one. The end then adds only the rest."""
    early_pass_if_short: bool = True
    """With false there is no early pass before two minutes have come, which a model of the motion needs."""

    @property
    def passes_at(self) -> list[float]:
        """The shares at which all later steps run, in order."""
        early, late = self.early_pass_at, self.late_pass_at
        return [] if not early else [early, late] if late and late > early else [early]


@dataclass
class Growing:
    """From `buffer` to the engine, while a scan arrives."""

    share: float
    so_far: Callable[[], Scan]


@dataclass
class Tracked:
    """From `inav_tracking` to `buffer`, while a scan arrives."""

    so_far: BeatShifts
