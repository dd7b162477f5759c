"""Stand-ins for identifiers, dates and times. One key gives the same ones in every file."""

import hmac
from dataclasses import dataclass
from datetime import datetime, timedelta

MARK = "anonymous-"
_DAYS, _SECONDS = (400, 4000), 43_200  # over a year back, so that no date is near its own


@dataclass(frozen=True)
class Disguise:
    key: str

    def number(self, text: object) -> int:
        """128 bits that nobody without the key can trace to `text`."""
        return int.from_bytes(hmac.digest(self.key.encode(), str(text).encode(), "sha256")[:16])

    def name(self, text: str) -> str:
        return f"{MARK}{self.number(text):032x}"[: len(MARK) + 16]

    def uid(self, text: str) -> str:
        return f"2.25.{self.number(text)}"

    @property
    def shift_s(self) -> int:
        return 1 + self.number("time") % _SECONDS

    def date(self, text: str) -> str:
        """As MRD or DICOM writes it. One that cannot be read is dropped."""
        days = _DAYS[0] + self.number("date") % (_DAYS[1] - _DAYS[0])
        return _shifted(text[:10], "%Y-%m-%d" if "-" in text else "%Y%m%d", timedelta(-days))

    def time(self, text: str) -> str:
        clock = text[:8] if ":" in text else text[:6]
        return _shifted(clock, "%H:%M:%S" if ":" in text else "%H%M%S", timedelta(seconds=self.shift_s))


def _shifted(text: str, form: str, by: timedelta) -> str:
    try:
        return (datetime.strptime(text, form) + by).strftime(form)
    except (ValueError, OverflowError):
        return ""
