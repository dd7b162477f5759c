"""The few choices that a scanner's operator is offered, and the parameters that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass

from stillheart.chain.settings import Settings
from stillheart.engine.config.chain_yaml import StepText
from stillheart.engine.config.registry import find_gadget
from stillheart.errors import StillheartError, did_you_mean

DEFAULT_CHAIN = "exam"
USUAL = "usual"


@dataclass(frozen=True)
class Times:
    """A multiple of the chain's own value."""

    factor: float


@dataclass(frozen=True)
class Choice:
    label: str
    information: str
    parameters: tuple[str, ...]
    values: Mapping[str, tuple[str, object]]
    """By id: its name on the console, and what it sets each of the parameters to. `USUAL` sets nothing."""


_WEIGHTS = ("total_variation.weight", "wavelet_cs.weight", "prost.weight", "sense.weight", "cine.weight")
CHOICES = {
    "smoothing": Choice(
        "Smoothing",
        "Less keeps more fine detail and more noise. Gridded images are not smoothed.",
        (*_WEIGHTS, "cardiac_motion.weight", "motion_resolved.spatial_weight"),
        {"less": ("Less", Times(0.5)), "more": ("More", Times(2))},
    ),
    "views": Choice(
        "Cardiac views",
        "Adds two-, three- and four-chamber views and a short-axis stack. Usually only a cine or an exam has them.",
        ("standard_views.enabled",),
        {"on": ("On", True), "off": ("Off", False)},
    ),
    "frames": Choice(
        "Cardiac phases",
        "Frames in one heartbeat of a cine.",
        ("binning.cardiac_bins", "resting_state.cardiac_bins"),
        {str(count): (str(count), count) for count in (12, 16, 20, 25)},
    ),
    "heartbeat": Choice(
        "Heartbeat from",
        "Usually the heartbeat is found in the data themselves.",
        ("self_gating.cardiac",),
        {"ecg": ("ECG", "ecg")},
    ),
}


def parameters_for(key: str, value: object, steps: list[StepText], settings: Settings) -> dict[str, object]:
    """What one of `CHOICES` sets in this chain: nothing, if it has no such step."""
    choice, word = CHOICES[key], str(value).strip().lower()
    if word == USUAL:
        return {}
    if word not in choice.values:
        raise StillheartError(f"the parameter {key} is {word[:40]!r}{did_you_mean(word, [USUAL, *choice.values])}")
    found, wanted = dict[str, object](), choice.values[word][1]
    for step, name in ((step, name) for step in steps for name in choice.parameters):
        gadget, _, parameter = name.partition(".")
        if gadget == step.gadget and isinstance(wanted, Times):
            default = find_gadget(gadget, settings.gadget_dirs).model_fields[parameter].default
            own = settings.defaults.get(name, step.parameters.get(parameter, default))
            try:
                found[name] = wanted.factor * float(str(own))
            except ValueError:
                continue  # the chain's own check names the line
        elif gadget == step.gadget:
            found[name] = wanted
    return found
