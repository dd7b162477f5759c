"""Where the parts of a solve are done. `engine/split.py` has the other kind."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from stillheart.compute import in_parallel

Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers:
    """This process. For a cluster, functions must be importable, and must leave what is kept there unchanged."""

    def keep(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(*arguments)`, left where it was made. What is returned takes its place among later arguments."""
        return function(*arguments)

    def share(self, value: Any) -> Any:
        """As `keep`, for a value that many parts read."""
        return value

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """`function(*arguments)`, done where its first kept argument lies."""
        return function(*arguments)

    def each(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        """For many small tasks that call `keep` or `run`: as many at a time as there are hands for."""
        return in_parallel(function, tasks)

    def in_turn(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """For large ones, each of which fills a machine's cores and much of its memory."""
        return map(function, tasks)


HERE = Workers()
