"""index.html and report.json of one reconstruction."""

import base64
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from stillheart import __version__
from stillheart.engine.session import Session
from stillheart.mrd.messages import Image
from stillheart.report.figures import plot_png
from stillheart.report.templates import render
from stillheart.report.verdict import verdict_of
from stillheart.report.views import viewer_series

FORMAT_VERSION = 1


def write_report(folder: Path, session: Session, images: Iterable[Image], error: str | None) -> None:
    """The page is made from the same numbers that the JSON file holds."""
    facts = _facts(session, error)
    figures = [
        [(plot.title, base64.b64encode(plot_png(plot)).decode()) for plot in step.plots] for step in session.findings
    ]
    page = render("report.html", facts=facts, figures=figures, series=viewer_series(images))
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (("report.json", json.dumps(facts, indent=1)), ("index.html", page)):
        draft = folder / f".{name}"
        draft.write_text(text, encoding="utf-8")
        draft.replace(folder / name)  # the status page may be reading


def _facts(session: Session, error: str | None) -> dict[str, Any]:
    facts = {
        "format_version": FORMAT_VERSION,
        "stillheart_version": __version__,
        "chain": session.chain.name if session.chain else None,
        "chain_yaml": session.chain.as_yaml() if session.chain else None,
        "error": error,
        "verdict": asdict(verdict_of(error, ((s.gadget, text) for s in session.findings for text in s.warnings))),
        "readouts": session.readouts,
        "wait_s": None if session.wait_s is None else round(session.wait_s, 2),
        "corrections": [asdict(correction) for step in session.findings for correction in step.corrections],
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
