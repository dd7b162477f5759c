"""The YAML form of a chain: a list of gadget names, each with an optional mapping of parameters."""

import itertools
from dataclasses import dataclass, field

import yaml

from stillheart.errors import StillheartError
from stillheart.mrd import limits

MOST_STEPS = 100
_MOST_NODES = 10_000


@dataclass
class StepText:
    """A step as it was written. Values are still text: the gadget's types decide what they mean."""

    gadget: str
    place: str
    parameters: dict[str, object] = field(default_factory=dict)
    parameter_places: dict[str, str] = field(default_factory=dict)


def parse_steps(text: str, source: str) -> list[StepText]:
    root = _compose(text, source)
    if not isinstance(root, yaml.SequenceNode) or not (root.value or root.flow_style):
        raise StillheartError(f"{source}: a chain is a list of gadgets, each on a line that starts with '- '")
    limits.at_most(f"{source}: the number of steps", len(root.value), MOST_STEPS)
    return [_step(node, source) for node in root.value]


def parse_value(text: str) -> object:
    """A parameter's value as typed after `--set` or held in a JSON string: a list, null, or else text."""
    text = text.strip()
    node = _compose(text, "the value") if text.startswith("[") or text.lower() in ("null", "~") else None
    return text if node is None else _value(node)


def description(text: str) -> str:
    """The comment that a chain file starts with."""
    comment = itertools.takewhile(lambda line: line.startswith("#"), text.strip().splitlines())
    return " ".join(line.lstrip("# ").rstrip() for line in comment)


def _compose(text: str, source: str) -> yaml.Node | None:
    limits.at_most(f"{source}: the length", len(text), limits.CONFIG_BYTES)
    text = text.replace("\xa0", " ").replace("\t", "    ")  # both come with pasted text, and YAML takes neither
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            limits.at_most(f"{source}: the nesting", depth, limits.NESTING)
            limits.at_most(f"{source}: the number of entries", count, _MOST_NODES)
            if isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None):
                raise StillheartError(f"{_place(event, source)}: YAML tags and aliases are not accepted")
        return yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise StillheartError(f"{source}, line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise StillheartError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None


def _step(node: yaml.Node, source: str) -> StepText:
    if isinstance(node, yaml.ScalarNode):
        return StepText(node.value, _place(node, source))
    if isinstance(node, yaml.MappingNode) and len(node.value) == 1:
        name, body = node.value[0]
        if str(_value(name)).lower() == "include" and isinstance(_value(body), str):
            return StepText("include", _place(node, source), {"chain": body.value})
        if isinstance(name, yaml.ScalarNode) and (isinstance(body, yaml.MappingNode) or _value(body) is None):
            step = StepText(name.value, _place(node, source))
            for key, value in body.value if isinstance(body, yaml.MappingNode) else ():
                parameter = str(_value(key))
                if parameter.lower() in map(str.lower, step.parameters):
                    raise StillheartError(f"{_place(key, source)}: {parameter!r} is given twice")
                step.parameters[parameter], step.parameter_places[parameter] = _value(value), _place(key, source)
            return step
    raise StillheartError(
        f"{_place(node, source)}: write a step as `- gadget` or `- gadget: {{parameter: value}}`; "
        "parameters on their own lines are indented past the gadget's name"
    )


def _value(node: yaml.Node) -> object:
    if isinstance(node, yaml.SequenceNode):
        return [_value(child) for child in node.value]
    if isinstance(node, yaml.MappingNode):
        return {str(_value(key)): _value(value) for key, value in node.value}
    return None if not getattr(node, "style", None) and node.value.lower() in ("", "~", "null") else node.value


def _place(node: yaml.Node | yaml.Event, source: str) -> str:
    return f"{source}, line {node.start_mark.line + 1 if node.start_mark else 1}"
