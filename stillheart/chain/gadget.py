"""The interface of a chain step."""

from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from stillheart.chain.context import Context
from stillheart.chain.plan import Plan

Item = object
Items = Iterator[Item]


class Gadget(BaseModel):
    """A chain step. Its fields are its parameters, and the docstring under each is that parameter's help.

    Override `handle` to work on one item at a time, or `process` to keep state between items.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)

    consumes: ClassVar[tuple[type, ...]] = ()
    """The items it works on. The client or an earlier step must produce at least one of them."""
    produces: ClassVar[tuple[type, ...]] = ()
    """The items it yields, and what it attaches to a scan."""
    needs: ClassVar[tuple[type, ...]] = ()
    """What earlier steps must have attached to the scan."""
    for_cartesian: ClassVar[bool | None] = None
    """Set if it takes only Cartesian selections, or only the others, and passes the rest on."""
    corrects_motion: ClassVar[bool] = False
    """A chain with such a step always ends its text with the verdict. Others do so only if it is not good."""
    works_ahead: ClassVar[bool] = False
    """Whether it may be given parts of a scan. `WorksAhead` declares that."""

    def process(self, items: Items, context: Context) -> Items:
        """Yield the results, and pass on every item that is not consumed."""
        for item in items:
            if isinstance(item, self.consumes):
                yield from self.handle(item, context)
            else:
                yield item

    def handle(self, item: Any, context: Context) -> Items:
        """Yield what takes the place of one consumed item."""
        raise NotImplementedError(f"{type(self).__name__} must override `handle` or `process`")

    def plan(self, plan: Plan) -> None:
        """Declare the memory this step will need, or refuse a scan that it cannot take. Runs before it gets data."""
