"""Reading names and choices in any letter case."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin


def as_known(word: str, known: Iterable[str]) -> str:
    """`word` as `known` spells it; or as it is, if it is not among them."""
    alike = [other for other in known if other.casefold() == word.strip().casefold()]
    return word if word in alike or not alike else alike[0]


def as_choice(value: object, annotation: Any) -> object:
    """A value, or a list of them, spelt as the `Literal`s in its type spell it."""
    if isinstance(value, list | tuple):
        return type(value)(as_choice(part, annotation) for part in value)
    return as_known(value, _words(annotation)) if isinstance(value, str) else value


def _words(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _words(argument)
        elif isinstance(argument, str):
            yield argument
