"""What a report says, before anything is drawn."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from stillheart import __version__
from stillheart.chain.findings import all_reported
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

    @classmethod
    def of(cls, session: Session, error: str | None) -> "Contents":
        return cls(_facts(session, error), [[vars(plot) for plot in step.plots] for step in session.findings])


def _facts(session: Session, error: str | None) -> dict[str, Any]:
    facts = {
        "format_version": FORMAT_VERSION,
        "stillheart_version": __version__,
        "chain": session.chain.name if session.chain else None,
        "chain_yaml": session.chain.as_yaml() if session.chain else None,
        "error": error,
        "verdict": asdict(verdict_of(all_reported(session.findings), error)),
        "findings": [_finding(step.gadget, finding) for step in session.findings for finding in step.reported],
        "readouts": session.readouts,
        "wait_s": None if session.wait_s is None else round(session.wait_s, 2),
        "corrections": [
            asdict(correction) | {"cause": correction.cause.code}
            for step in session.findings
            for correction in step.corrections
        ],
        "steps": [
            {
                "gadget": step.gadget,
                "seconds": round(step.seconds, 2),
                "peak_memory_mb": round(step.peak_memory_bytes / 1e6),
                "numbers": step.numbers,
                "warnings": step.warnings,
            }
            for step in session.findings
        ],
    }
    if session.settings.name_patient and session.header:
        facts["patient"] = {
            key: session.header.text(f"subjectInformation/{tag}")
            for key, tag in (("name", "patientName"), ("id", "patientID"))
        }
    # Through JSON once, so that both files show a gadget's odd values alike, and NaN, which JSON lacks, as null.
    return json.loads(json.dumps(facts, default=str), parse_constant=lambda _: None)


def _finding(gadget: str, finding: Finding) -> dict[str, Any]:
    cause = finding.cause
    kind = {"code": cause.code, "severity": cause.severity.name.lower(), "remedy": cause.remedy}
    return {"gadget": gadget, **kind, "text": finding.text, "evidence": dict(finding.evidence)}
