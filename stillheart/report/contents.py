"""What a report says, before anything is drawn."""

import json
import re
from dataclasses import asdict, dataclass, field
from typing import Any

from stillheart import __version__
from stillheart.chain.findings import Findings, all_reported
from stillheart.engine.session import Session
from stillheart.findings.finding import Finding
from stillheart.findings.verdict import verdict_of

FORMAT_VERSION = 1


@dataclass
class Contents:
    facts: dict[str, Any]
    """All of report.json."""
    plots: list[list[dict[str, Any]]]
    """For each step, the fields of its plots."""

    movies: list[dict[str, Any]] = field(default_factory=list)
    """The fields of each."""

    @classmethod
    def of(cls, session: Session, error: str | None) -> "Contents":
        def text(*paths: str) -> str:
            return next(filter(None, map(session.header.text, paths)), "") if session.header else ""

        stored_as = session.settings.scan_dir.name if session.settings.scan_dir else ""
        date, time = (text(f"measurementInformation/series{n}", f"studyInformation/study{n}") for n in ("Date", "Time"))
        name = ", ".join(filter(None, [text("measurementInformation/protocolName"), stored_as]))
        scan = about_the_scan(name, date, time, text("subjectInformation/patientGender"))
        patient = {"name": text("subjectInformation/patientName"), "id": text("subjectInformation/patientID")}
        return cls.of_steps(
            session.findings, error, scan=scan, chain=session.chain.name if session.chain else None,
            chain_yaml=session.chain.as_yaml() if session.chain else None, readouts=session.readouts,
            wait_s=None if session.wait_s is None else round(session.wait_s, 2),
            **{"patient": patient} if session.settings.name_patient and session.header else {},
        )  # fmt: skip

    @classmethod
    def of_steps(cls, steps: list[Findings], error: str | None = None, **more: object) -> "Contents":
        facts = {
            "format_version": FORMAT_VERSION, "stillheart_version": __version__, **more, "error": error,
            "verdict": asdict(verdict_of(all_reported(steps), error)),
            "findings": [_finding(step.gadget, finding) for step in steps for finding in step.reported],
            "corrections": [asdict(own) | {"cause": own.cause.code} for step in steps for own in step.corrections],
            "steps": list(map(_step, steps)),
        }  # fmt: skip
        # Through JSON once, so that both files show a gadget's odd values alike, and NaN, which JSON lacks, as null.
        facts = json.loads(json.dumps(facts, default=str), parse_constant=lambda _: None)
        plots = [[vars(plot) for plot in step.plots] for step in steps]
        return cls(facts, plots, [vars(movie) for step in steps for movie in step.movies])


def about_the_scan(name: str, date: str, time: str, sex: str) -> dict[str, str]:
    """From a date and a time as DICOM or MRD writes them."""
    day, clock = (re.sub(r"\D", "", own) for own in (date, time))
    parts = [re.sub(r"(....)(..)(..).*", r"\1-\2-\3", day)] * bool(day.strip("0"))
    parts += [f"{clock[:2]}:{clock[2:4]}"] * (len(clock) > 3)
    return {"name": name, "acquired": " ".join(parts), "sex": sex[:1].upper()}


def _step(step: Findings) -> dict[str, Any]:
    cost = {"seconds": round(step.seconds, 2), "peak_memory_mb": round(step.peak_memory_bytes / 1e6)}
    return {"gadget": step.gadget, **cost, "numbers": step.numbers, "warnings": step.warnings}


def _finding(gadget: str, finding: Finding) -> dict[str, Any]:
    cause = finding.cause
    kind = {"code": cause.code, "severity": cause.severity.name.lower(), "remedy": cause.remedy}
    return {"gadget": gadget, **kind, "text": finding.text, "evidence": dict(finding.evidence)}
