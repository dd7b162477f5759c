"""Keeps the names of arguments, fields and methods that earlier releases had working."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def alias(name: str) -> Any:
    """A class attribute that reads and writes the attribute `name`."""
    return property(lambda self: getattr(self, name), lambda self, value: setattr(self, name, value))


def old_arguments(**new_names: str) -> Callable[[Function], Function]:
    """A decorator for a function or a class, which then takes each old keyword for its new one."""

    def decorate(function: Any) -> Any:
        if isinstance(function, type):
            function.__init__ = decorate(function.__init__)  # type: ignore[misc]
            return function

        @functools.wraps(function)
        def call(*arguments: Any, **named: Any) -> Any:
            ordered = sorted(named.items(), key=lambda item: item[0] in new_names)  # `replace` gives both
            return function(*arguments, **{new_names.get(name, name): value for name, value in ordered})

        return call

    return cast(Callable[[Function], Function], decorate)
