"""The exceptions that are meant for users."""

import difflib
from collections.abc import Iterable


class StillheartError(Exception):
    """Bad input or an impossible request. The message names the cause and is shown as it stands."""


class TooLittleData(StillheartError):
    """More readouts might mend it. During an early pass it is expected, and passed over in silence."""


class WouldReplace(StillheartError):
    """An output would take the place of something that it may not. Nothing has been written."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(f"{path} {cause}; name another output, or pass --overwrite (in Python, overwrite=True)")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    known = list(known)
    close = difflib.get_close_matches(word[:60].lower(), known, 1)
    return f"; did you mean {close[0]!r}?" if close else f"; there are: {', '.join(known) or 'none'}"
