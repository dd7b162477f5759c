"""From a name or a text to a checked chain of gadgets."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import cast

import pydantic
import yaml

from stillheart.acquisition.choices import Choices
from stillheart.chain.gadget import Gadget
from stillheart.chain.settings import Settings
from stillheart.engine.config import gadgetron_xml
from stillheart.engine.config.chain_yaml import MOST_STEPS, StepText, parse_steps, parse_value
from stillheart.engine.config.flow import check_flow
from stillheart.engine.config.migrations import in_todays_order, migrations_of
from stillheart.engine.config.registry import find_gadget, gadget_files, gadget_names
from stillheart.engine.config.site_code import as_comments, site_code
from stillheart.engine.config.stock import STOCK_CONFIGS, refusal_of
from stillheart.errors import StillheartError, did_you_mean
from stillheart.mrd import limits
from stillheart.mrd.text import decode_text
from stillheart.spelling import as_choice, as_known

_SUFFIXES = (".yaml", ".yml", ".xml")


@dataclass
class Chain:
    name: str
    steps: list[tuple[str, Gadget]]
    site_code: dict[str, str] = field(default_factory=dict)
    """The digest of each of the site's files that its steps are made of."""

    @property
    def needs_data(self) -> bool:
        return any(gadget.consumes for _, gadget in self.steps)

    def place_of(self, step: str) -> int:
        """Of a gadget's first use, or of a later one as `NAME#2`."""
        names = [name for name, _ in self.steps]
        uses = [name + f"#{names[: n + 1].count(name)}" * (name in names[:n]) for n, name in enumerate(names)]
        if (known := as_known(step.strip(), uses)) not in uses:
            raise StillheartError(f"the chain has no step {step[:60]!r}; its steps are {', '.join(uses)}")
        return uses.index(known)

    def first_changed_by(self, other: "Chain", key: str) -> int:
        """Return the place of the step that `key` is a parameter of, which `other` has at another value."""
        if other.choices != self.choices or len(other.steps) != len(self.steps):
            raise StillheartError(f"{key} changes how the scan is read, so no step can be shared; run each value apart")
        return self.place_of(key.partition(".")[0])

    @property
    def choices(self) -> Choices:
        """What its steps settle about the acquisition."""
        given = cast(Choices, next((gadget for _, gadget in self.steps if isinstance(gadget, Choices)), Choices()))
        lengths = (getattr(gadget, "spokes_per_shot", None) for name, gadget in self.steps if name == "si_projections")
        return given.model_copy(update={"spokes_per_shot": given.spokes_per_shot or next(lengths, None)})

    def as_yaml(self) -> str:
        """With every parameter written out; it loads as the same chain."""
        steps = [{name: values} if (values := g.model_dump(mode="json")) else name for name, g in self.steps]
        return yaml.safe_dump(steps, sort_keys=False, default_flow_style=None, width=110) + as_comments(self.site_code)


def chain_files(config_dirs: Iterable[Path] = (), with_parts: bool = False) -> dict[str, Path]:
    """By name. A site's file wins over a built-in one, and YAML over XML. Built-in parts start with `_`."""
    built_in = sorted(Path(str(resources.files("stillheart.configs"))).glob("*.yaml" if with_parts else "[!_]*.yaml"))
    files = {path.stem: path for path in built_in}
    for folder, suffix in itertools.product(config_dirs, _SUFFIXES[::-1]):
        own = [path for path in sorted(folder.glob("*")) if path.suffix.lower() == suffix]
        stems, earlier = {path.stem for path in own}, list(files)
        files |= {as_known(path.stem, (s for s in earlier if s not in stems)): path for path in own}
    return files


def chain_name(name: str, settings: Settings) -> str:
    """Without an extension, and spelt as its file is."""
    return as_known(chain_stem(name), [*chain_files(settings.config_dirs, True), *STOCK_CONFIGS])


def steps_by_name(name: str, settings: Settings, within: tuple[Path, ...] = ()) -> list[StepText]:
    """`simba`, `simba.yaml` and `simba.xml` are one chain, unless Gadgetron has its own. A name is never made a path.

    `within` are the files that include it. A site's file can include the built-in one that it replaces.
    """
    built_in, stem = chain_files(with_parts=True), chain_name(name, settings)
    own = {} if set(within) & set(built_in.values()) else chain_files(settings.config_dirs)
    path = next((path for path in (own.get(stem), built_in.get(stem)) if path and path not in within), None)
    if stem in STOCK_CONFIGS and name.strip().lower().endswith(".xml") and path == built_in.get(stem):
        path = None
    if path:
        return steps_from_text(decode_text(path.read_bytes()), path.name, settings, (*within, path))
    if stem in STOCK_CONFIGS:
        return steps_from_text(STOCK_CONFIGS[stem], f"{stem}.xml")
    if stem not in own and (refusal := refusal_of(stem)):
        raise StillheartError(f"{stem[:60]}.xml: {refusal}")
    cause = " that does not include itself" if stem in own else did_you_mean(stem, sorted(own))
    raise StillheartError(f"there is no chain {name[:60]!r}{cause}")


def chain_stem(name: str) -> str:
    name = name.strip()
    return next((name[: -len(suffix)] for suffix in _SUFFIXES if name.lower().endswith(suffix)), name)


def steps_from_text(
    text: str, source: str, settings: Settings | None = None, within: tuple[Path, ...] = ()
) -> list[StepText]:
    """From YAML, with the chains that it includes written out, or from a Gadgetron XML configuration."""
    steps, settings = list[StepText](), settings or Settings()
    names = gadget_names(settings.gadget_dirs)
    for step in (gadgetron_xml.translate if text.lstrip().startswith("<") else parse_steps)(text, source):
        step.gadget = as_known(step.gadget, [*names, "include"])
        is_include = step.gadget == "include" and "include" not in names
        steps += _included(step, settings, within) if is_include else [step]
        limits.at_most(f"{source}: the number of steps", len(steps), MOST_STEPS)
    return steps


def _included(include: StepText, settings: Settings, within: tuple[Path, ...]) -> list[StepText]:
    try:
        steps = steps_by_name(str(include.parameters.pop(as_known("chain", include.parameters), "")), settings, within)
    except StillheartError as error:
        raise StillheartError(f"{include.place}: {error}") from None
    for key, value in include.parameters.items():
        place, parameter = include.parameter_places[key], key.partition(".")[2]
        for step in _steps_named_by(key, steps, f"{place}: "):
            step.parameters.pop(parameter, None)  # so that it comes after, and wins over, any earlier name of it
            step.parameters[parameter], step.parameter_places[parameter] = value, place
    return steps


def _steps_named_by(key: str, steps: list[StepText], place: str = "") -> list[StepText]:
    names = [step.gadget for step in steps]
    gadget = as_known(key.partition(".")[0], names)
    if gadget not in names or "." not in key:
        raise StillheartError(
            f"{place}cannot set {key[:80]!r}: the chain has no such step{did_you_mean(gadget, names)}"
        )
    return [step for step in steps if step.gadget == gadget]


def build_chain(name: str, steps: list[StepText], settings: Settings, chosen: Mapping[str, object]) -> Chain:
    """Check the steps whole. `chosen` holds `gadget.parameter` values, which win over the operator's and the file's."""
    values = {**settings.defaults, **chosen}
    steps = in_todays_order(steps, lambda step: _build(step, settings, values))
    built = [(step.gadget, _build(step, settings, values)) for step in steps]
    for key in chosen:
        _steps_named_by(key, steps)
    files = gadget_files(settings.gadget_dirs)
    chain = Chain(name, built, site_code(files[step.gadget] for step in steps if step.gadget in files))
    check_flow(chain.steps, [step.place for step in steps], settings)
    return chain


def check_defaults(settings: Settings) -> None:
    """Refuse at start-up a `--set` that every scan would trip over."""
    for key, value in settings.defaults.items():
        gadget = as_known(key.partition(".")[0], gadget_names(settings.gadget_dirs))
        _build(StepText(gadget, f"--set {key}"), settings, {key: value}, whole=False)


def _build(step: StepText, settings: Settings, overrides: Mapping[str, object], whole: bool = True) -> Gadget:
    try:
        kind = find_gadget(step.gadget, settings.gadget_dirs)
    except StillheartError as error:
        raise StillheartError(f"{step.place}: {error}") from None
    given = [(name, value, step.parameter_places.get(name, step.place)) for name, value in step.parameters.items()]
    for key, value in overrides.items():
        if key.partition(".")[0].strip().casefold() == step.gadget.casefold():
            given.append((key.partition(".")[2], parse_value(value) if isinstance(value, str) else value, "as set"))
    values, places = dict[str, object](), dict[str, str]()
    migrations = migrations_of(step.gadget, kind)
    for spelt, written, place in given:
        known = as_known(spelt, [*kind.model_fields, *migrations])
        for name, value in (migrations[known].today(written) if known in migrations else {known: written}).items():
            declared = kind.model_fields.get(name)
            values[name], places[name] = as_choice(value, declared and declared.annotation), place
    try:
        return kind.model_validate(values)
    except pydantic.ValidationError as error:
        problems = [problem for problem in error.errors() if whole or (problem["type"] != "missing" and problem["loc"])]
    if not problems:
        return kind.model_construct()
    problem = next((problem for problem in problems if problem["type"] == "extra_forbidden"), problems[0])
    parameter = str(problem["loc"][0]) if problem["loc"] else ""
    if problem["type"] == "extra_forbidden":
        cause = f"{step.gadget} has no parameter {parameter[:60]!r}{did_you_mean(parameter, kind.model_fields)}"
    else:
        state = " has no value" if values.get(parameter) is None else f" is {str(values[parameter])[:60]!r}"
        subject = f"{step.gadget}.{parameter}{state}" if parameter else step.gadget
        cause = f"{subject}: {problem['msg'].removeprefix('Value error, ')}"
    raise StillheartError(f"{places.get(parameter, step.place)}: {cause}")
