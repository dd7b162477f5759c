"""From a name or a text to a checked chain of gadgets."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import pydantic
import yaml

from stillheart.acquisition.choices import Choices
from stillheart.chain import gadgetron_xml
from stillheart.chain.chain_yaml import StepText, parse_steps, parse_value
from stillheart.chain.gadget import Gadget
from stillheart.chain.items import Bins, CoilImages, Scan, Selection, Volume
from stillheart.chain.registry import did_you_mean, find_gadget, gadget_names
from stillheart.chain.settings import Settings
from stillheart.errors import StillheartError
from stillheart.mrd.messages import Image, Readouts, Waveform
from stillheart.mrd.text import decode_text

_SUFFIXES = (".yaml", ".yml", ".xml")
_FROM_THE_CLIENT = (Readouts, Waveform, Image)
_MUST_BE_USED = (Scan, Selection, Bins, CoilImages, Volume)


@dataclass
class Chain:
    name: str
    steps: list[tuple[str, Gadget]]

    @property
    def choices(self) -> Choices:
        """What its steps settle about the acquisition."""
        given: Choices = next((gadget for _, gadget in self.steps if isinstance(gadget, Choices)), Choices())
        lengths = (getattr(gadget, "spokes_per_shot", None) for name, gadget in self.steps if name == "si_projections")
        return given.model_copy(update={"spokes_per_shot": given.spokes_per_shot or next(lengths, None)})

    def as_yaml(self) -> str:
        """With every parameter written out; it loads as the same chain."""
        steps = [{name: values} if (values := g.model_dump(mode="json")) else name for name, g in self.steps]
        return yaml.safe_dump(steps, sort_keys=False, default_flow_style=None, width=110)


def chain_files(config_dirs: Iterable[Path] = ()) -> dict[str, Path]:
    """By name. A site's file wins over a built-in one, and YAML over XML."""
    built_in = sorted(Path(str(resources.files("stillheart.configs"))).glob("*.yaml"))
    own = [path for folder in config_dirs for suffix in _SUFFIXES[::-1] for path in sorted(folder.glob(f"*{suffix}"))]
    return {path.stem: path for path in built_in + own}


def steps_by_name(name: str, settings: Settings) -> list[StepText]:
    """`simba`, `simba.yaml` and `simba.xml` are one chain. The name is only looked up, never made into a path."""
    files, stem = chain_files(settings.config_dirs), chain_stem(name)
    if stem not in files and stem in gadgetron_xml.STOCK_CONFIGS:
        return steps_from_text(gadgetron_xml.STOCK_CONFIGS[stem], f"{stem}.xml")
    if stem not in files:
        raise StillheartError(f"there is no chain {name[:60]!r}{did_you_mean(stem, sorted(files))}")
    return steps_from_text(decode_text(files[stem].read_bytes()), files[stem].name)


def chain_stem(name: str) -> str:
    name = name.strip()
    return next((name.removesuffix(suffix) for suffix in _SUFFIXES if name.endswith(suffix)), name)


def steps_from_text(text: str, source: str) -> list[StepText]:
    """From YAML, or from a Gadgetron XML configuration."""
    if text.lstrip().startswith("<"):
        return gadgetron_xml.translate(text, source)
    return parse_steps(text, source)


def build_chain(name: str, steps: list[StepText], settings: Settings, chosen: Mapping[str, object]) -> Chain:
    """Check the steps whole. `chosen` holds `gadget.parameter` values, which win over the operator's and the file's."""
    for key in chosen:
        gadget, names = key.partition(".")[0], [step.gadget for step in steps]
        if gadget not in names or "." not in key:
            raise StillheartError(f"cannot set {key[:80]!r}: the chain has no such step{did_you_mean(gadget, names)}")
    gadgets = [_build(step, settings, {**settings.defaults, **chosen}) for step in steps]
    _check_flow(steps, gadgets, settings)
    return Chain(name, [(step.gadget, gadget) for step, gadget in zip(steps, gadgets, strict=True)])


def check_defaults(settings: Settings) -> None:
    """Refuse at start-up a `--set` that every scan would trip over."""
    for key, value in settings.defaults.items():
        _build(StepText(key.partition(".")[0], f"--set {key}"), settings, {key: value}, whole=False)


def _build(step: StepText, settings: Settings, overrides: Mapping[str, object], whole: bool = True) -> Gadget:
    values, places = dict(step.parameters), dict(step.parameter_places)
    for key, value in overrides.items():
        gadget, _, parameter = key.partition(".")
        if gadget == step.gadget:
            values[parameter], places[parameter] = parse_value(value) if isinstance(value, str) else value, "as set"
    try:
        kind = find_gadget(step.gadget, settings.gadget_dirs)
    except StillheartError as error:
        raise StillheartError(f"{step.place}: {error}") from None
    try:
        return kind.model_validate(values)
    except pydantic.ValidationError as error:
        problems = [problem for problem in error.errors() if whole or problem["type"] != "missing"]
    if not problems:
        return kind.model_construct()
    problem = next((problem for problem in problems if problem["type"] == "extra_forbidden"), problems[0])
    parameter = str(problem["loc"][0]) if problem["loc"] else ""
    if problem["type"] == "extra_forbidden":
        cause = f"{step.gadget} has no parameter {parameter[:60]!r}{did_you_mean(parameter, kind.model_fields)}"
    else:
        given = " has no value" if values.get(parameter) is None else f" is {str(values[parameter])[:60]!r}"
        subject = f"{step.gadget}.{parameter}{given}" if parameter else step.gadget
        cause = f"{subject}: {problem['msg'].removeprefix('Value error, ')}"
    raise StillheartError(f"{places.get(parameter, step.place)}: {cause}")


def _check_flow(steps: list[StepText], gadgets: list[Gadget], settings: Settings) -> None:
    available: list[type] = list(_FROM_THE_CLIENT)
    for step, gadget in zip(steps, gadgets, strict=True):
        for wanted in [gadget.consumes, *((kind,) for kind in gadget.needs)]:
            if wanted and not any(issubclass(kind, wanted) for kind in available):
                raise StillheartError(
                    f"{step.place}: {step.gadget} needs {wanted[0].__name__}, which no earlier step produces; "
                    f"it comes from {' or '.join(_producers(wanted, settings)) or 'no known gadget'}"
                )
        available += gadget.produces
    for index, (step, gadget) in enumerate(zip(steps, gadgets, strict=True)):
        for kind in gadget.produces:
            wanted = tuple(taken for later in gadgets[index + 1 :] for taken in later.consumes)
            if kind in _MUST_BE_USED and not any(
                issubclass(kind, taken) or issubclass(taken, kind) for taken in wanted
            ):
                raise StillheartError(f"{step.place}: no later step uses the {kind.__name__} that {step.gadget} yields")


def _producers(wanted: tuple[type, ...], settings: Settings) -> list[str]:
    kinds = {}
    for name in gadget_names(settings.gadget_dirs):
        with contextlib.suppress(StillheartError):  # a broken gadget is not this chain's concern
            kinds[name] = find_gadget(name, settings.gadget_dirs)
    return [
        name
        for name, gadget in kinds.items()
        if any(issubclass(kind, wanted) and not issubclass(kind, gadget.consumes) for kind in gadget.produces)
    ]
