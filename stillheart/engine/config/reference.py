"""Descriptions of chains and gadgets, taken from their files and classes."""

import inspect
import json
from dataclasses import dataclass
from typing import Any

from stillheart.chain.gadget import Gadget
from stillheart.chain.settings import Settings
from stillheart.engine.config.chain_yaml import description
from stillheart.engine.config.loading import chain_files, steps_by_name
from stillheart.engine.config.registry import find_gadget, gadget_names
from stillheart.findings import causes
from stillheart.findings.finding import Finding
from stillheart.findings.verdict import verdict_of
from stillheart.mrd.text import decode_text


@dataclass
class Parameter:
    name: str
    value: str
    help: str


def chain_descriptions(settings: Settings) -> dict[str, str]:
    files = sorted(chain_files(settings.config_dirs).items())
    return {name: description(decode_text(path.read_bytes())) for name, path in files}


def summary_of(kind: type[Gadget]) -> str:
    return " ".join(inspect.cleandoc(kind.__doc__ or "").split())


def parameters_of(kind: type[Gadget], gadget: Gadget | None = None) -> list[Parameter]:
    """With the values of `gadget`, or else the defaults."""
    schemas = kind.model_json_schema()["properties"]
    values = (
        gadget.model_dump(mode="json") if gadget else {n: s["default"] for n, s in schemas.items() if "default" in s}
    )
    return [
        Parameter(
            name,
            json.dumps(values[name]) if name in values else "required",
            " ".join(f"{schema.get('description', '')} {_choices(schema)}".split()),
        )
        for name, schema in schemas.items()
    ]


def markdown_reference(settings: Settings) -> str:
    origin = "Printed by `stillheart chains --reference`; edit the code, not this page."
    lines = ["# Chains and gadgets", "", origin, "", "## Chains"]
    for name, text in chain_descriptions(settings).items():
        steps = [
            f"[{step.gadget}](#{step.gadget})" + _settings(step.parameters) for step in steps_by_name(name, settings)
        ]
        lines += ["", f"**`{name}`**: {text}", "", " → ".join(steps)]
    lines += ["", "## Gadgets"]
    for name in gadget_names(settings.gadget_dirs):
        kind = find_gadget(name, settings.gadget_dirs)
        flow = {"Takes": kind.consumes, "Needs": kind.needs, "Gives": kind.produces}
        types = " ".join(f"{verb} {', '.join(t.__name__ for t in kinds)}." for verb, kinds in flow.items() if kinds)
        lines += ["", f"### {name}", "", f"{summary_of(kind)} {types}".strip()]
        if parameters := parameters_of(kind):
            lines += ["", "| Parameter | Default | Meaning |", "| --- | --- | --- |"]
            lines += [f"| `{parameter.name}` | `{parameter.value}` | {parameter.help} |" for parameter in parameters]
    lines += ["", "## Findings", "", "| Code | Verdict | Means | Remedy |", "| --- | --- | --- | --- |"]
    for cause in causes.ALL:
        lines += [f"| `{cause.code}` | {verdict_of([Finding(cause, '')])} | {cause.meaning} | {cause.remedy} |"]
    return "\n".join(lines) + "\n"


def _settings(parameters: dict[str, object]) -> str:
    return "".join(f" `{name}={value}`".replace("'", "") for name, value in parameters.items())


def _choices(schema: dict[str, Any]) -> str:
    options = [
        value for part in schema.get("anyOf", [schema]) for value in part.get("enum", [part.get("const")]) if value
    ]
    return f"One of: {', '.join(options)}." if options else ""
