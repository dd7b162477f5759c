"""From a scan's findings to one word on its images."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from stillheart.findings.finding import Cause, Finding, Severity

Level = Literal["good", "check", "unusable", "failed"]
_LEVELS: dict[Severity, tuple[Level, str]] = {
    Severity.NOTICE: ("good", "Good: no test of the data, and no step, put the images in doubt."),
    Severity.CHECK: ("check", "Check before use: {}."),
    Severity.UNUSABLE: ("unusable", "Unusable, so scan again: {}."),
}


@dataclass
class Concern:
    """All findings of one cause."""

    meaning: str
    advice: str
    code: str
    details: list[str] = field(default_factory=list)


@dataclass
class Verdict:
    """What the findings come to."""

    level: Level
    headline: str
    concerns: list[Concern]
    """The gravest first."""
    cause: str = ""
    """The names of the gravest, unless the level is good."""

    def __str__(self) -> str:
        return f"{self.level}: {self.cause}" if self.cause else self.level


def upheld(findings: Iterable[Finding]) -> list[Finding]:
    """Return them without the patient's conditions, if a fault of the machine may have mimicked those."""
    findings = list(findings)
    is_faulty = any(f.cause.lies_with == "machine" and f.cause.severity > Severity.NOTICE for f in findings)
    return [finding for finding in findings if not (is_faulty and finding.cause.lies_with == "patient")]


def verdict_of(findings: Iterable[Finding], error: str | None = None) -> Verdict:
    """Judge a scan by the gravest of its findings, or by the `error` that ended it."""
    by_cause: dict[Cause, Concern] = {}
    for finding in sorted(upheld(findings), key=lambda f: (-f.cause.severity, f.cause.lies_with != "machine")):
        cause = finding.cause
        by_cause.setdefault(cause, Concern(cause.meaning, cause.remedy, cause.code)).details.append(finding.text)
    if error:
        advice = "The raw data are unchanged. Mend the cause, and reconstruct again or use `stillheart scans replay`."
        failure = Concern(f"{error[:1].upper()}{error[1:]}.", advice, "error")
        return Verdict("failed", "Failed: the reconstruction did not finish.", [failure, *by_cause.values()])
    gravest = max((cause.severity for cause in by_cause), default=Severity.NOTICE)
    names = "; ".join(cause.name for cause in by_cause if cause.severity == gravest > Severity.NOTICE)
    level, headline = _LEVELS[gravest]
    return Verdict(level, headline.format(names), list(by_cause.values()), names)
