"""The interface of a chain step."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, model_validator

from stillheart.chain.context import Context
from stillheart.chain.plan import Plan

Item = object
Items = Iterator[Item]


class Parameters(BaseModel):
    """Fields whose earlier names keep working."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    renamed: ClassVar[dict[str, str]] = {}
    """Each earlier name of a parameter, with its present one."""

    @classmethod
    def present_name(cls, name: str) -> str:
        return name if name in cls.model_fields else cls.renamed.get(name, name)

    @model_validator(mode="before")
    @classmethod
    def _with_present_names(cls, values: Any) -> Any:
        return {cls.present_name(name): value for name, value in values.items()} if isinstance(values, dict) else values

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return super().model_copy(update={self.present_name(n): v for n, v in (update or {}).items()}, deep=deep)

    if not TYPE_CHECKING:  # or any misspelt attribute would pass

        def __getattr__(self, name):
            return getattr(self, self.renamed[name]) if name in self.renamed else super().__getattr__(name)


class Gadget(Parameters):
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
