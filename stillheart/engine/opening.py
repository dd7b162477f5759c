"""The start of a session: which chain, with which parameters, for which header."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from stillheart.chain.settings import Settings
from stillheart.engine.config import console
from stillheart.engine.config.chain_yaml import StepText
from stillheart.engine.config.gadgetron_xml import named_chain
from stillheart.engine.config.loading import Chain, build_chain, chain_name, steps_by_name, steps_from_text
from stillheart.engine.config.migrations import migrations_of
from stillheart.engine.config.registry import find_gadget
from stillheart.engine.config.stored_chain import StoredChain
from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.findings.finding import Report
from stillheart.mrd import messages as mrd
from stillheart.mrd.header import Header
from stillheart.mrd.text import decode_text, parse_xml
from stillheart.spelling import as_known

Config = mrd.ConfigName | mrd.ConfigText


@dataclass
class Opening:
    config: Config | None = None
    header: Header | None = None
    choices: dict[str, object] = field(default_factory=dict)
    """The operator's, from a JSON message."""
    has_paused: bool = False
    """Whether the client fell silent after its header."""


def config_of(chain: str, may_be_path: bool = False) -> Config:
    """What a user gave for a chain: its text, its name, or where that is allowed, the path of its file."""
    if "\n" in chain or chain.lstrip().startswith(("[", "-", "<")):
        return mrd.ConfigText(chain)
    is_file = may_be_path and Path(chain).suffix and Path(chain).is_file()
    return mrd.ConfigText(decode_text(Path(chain).read_bytes())) if is_file else mrd.ConfigName(chain)


def read_opening(messages: Iterator[mrd.Message]) -> tuple[Opening, Iterator[mrd.Message]]:
    """The opening, and the messages that follow it."""
    opening = Opening()
    for message in messages:
        if isinstance(message, mrd.Text | mrd.ConfigText) and _is_meant_as_json(message.text):
            opening.choices |= _json_choices(message.text)
            for key in ("config", "customconfig"):
                if name := str(opening.choices.pop(as_known(key, opening.choices), None) or "").strip():
                    opening.config = mrd.ConfigName(name)
        elif isinstance(message, mrd.Text) and not message.text and opening.header:
            opening.has_paused = True  # the server's sign that no JSON follows the header
            break
        elif isinstance(message, Config):
            opening.config = opening.config or message  # a replayed file's own config comes second
        elif isinstance(message, mrd.HeaderText):
            opening.header = Header(message.xml)
        elif isinstance(message, mrd.Readouts | mrd.Waveform | mrd.Image | mrd.Close):
            if opening.header is None and not isinstance(message, mrd.Close):
                raise StillheartError("data arrived before a header")
            return opening, itertools.chain([message], messages)
    return opening, messages


def chain_for(opening: Opening, settings: Settings, chosen: Mapping[str, object], report: Report) -> Chain:
    """`chosen` wins over the JSON message, whose parameters are ignored with a warning where they mean nothing."""
    config = opening.config or mrd.ConfigName("default")
    if isinstance(config, mrd.ConfigName):
        name, steps = chain_name(config.name, settings), steps_by_name(config.name, settings)
    else:
        name, steps = "custom", steps_from_text(config.text, "the config text", settings)
    values: dict[str, object] = {}
    for key, value in opening.choices.items():
        if dotted := key if "." in key else _spelled_out(key, steps, settings):
            values[dotted] = value
        elif key.lower() in console.CHOICES:
            values = console.parameters_for(key.lower(), value, steps, settings) | values
        else:
            report(causes.SETTING_UNUSED, f"the JSON parameter {key[:60]!r} means nothing to this chain and is ignored")
    chain = build_chain(name, steps, settings, values | dict(chosen))
    if is_from_gadgetron(config):
        check_for_gadgetron(chain)
    return chain


def chain_from(stored: StoredChain, settings: Settings, chosen: Mapping[str, object]) -> Chain:
    """The chain as it once ran, but for what is `chosen`. The operator's present defaults have no say."""
    steps = steps_from_text(stored.yaml, "the stored chain", settings)
    return build_chain(stored.name, steps, replace(settings, defaults={}), chosen)


def is_from_gadgetron(config: mrd.Message) -> bool:
    """Tell whether a Gadgetron has connected to us as its external gadget."""
    try:
        return isinstance(config, mrd.ConfigText) and named_chain(parse_xml(config.text, "the config")) is not None
    except StillheartError:
        return False


def check_for_gadgetron(chain: Chain) -> None:
    """Refuse a chain that would send Gadgetron nothing but DICOM files, which it cannot read."""
    if chain.steps and chain.steps[-1][0] == "dicom_output":
        raise StillheartError(
            "Gadgetron cannot take DICOM files (message 1018) from a gadget. Name a chain without dicom_output, and "
            "put Gadgetron's DicomFinishGadget after it; or end the chain in dicom_store"
        )


def _is_meant_as_json(text: str) -> bool:
    """Also with something in front, so that the operator's choices are refused and not lost unnoticed."""
    return text.lstrip().startswith("{") or bool(re.search(r'"parameters"\s*:', text, re.IGNORECASE))


def _json_choices(text: str) -> dict[str, object]:
    try:
        message = json.loads(text)
        parameters = message.get(as_known("parameters", message.keys()), {})
    except (ValueError, RecursionError, AttributeError) as error:
        raise StillheartError(f"the JSON message is not valid: {error}") from None
    if not isinstance(parameters, dict):
        raise StillheartError('"parameters" in the JSON message must be an object of names and values')
    return {key.strip(): value for key, value in parameters.items() if value != ""}


def _spelled_out(key: str, steps: list[StepText], settings: Settings) -> str | None:
    """OpenRecon's ids have no dots, so `gadget_parameter` will do, or `parameter` if one gadget alone has it."""
    matches = {
        f"{step.gadget}.{parameter}"
        for step, kind in ((step, find_gadget(step.gadget, settings.gadget_dirs)) for step in steps)
        for parameter in (*kind.model_fields, *migrations_of(step.gadget, kind))
        if key.lower() in (parameter.lower(), f"{step.gadget}_{parameter}".lower())
    }
    if len(matches) > 1:
        raise StillheartError(f"the JSON parameter {key!r} could be {' or '.join(sorted(matches))}; name one")
    return matches.pop() if matches else None
