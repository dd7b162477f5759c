"""What chains of earlier releases said, and what that means today.

A stored scan's chain spells out every parameter, so no parameter is renamed or removed without a row here.
"""

from collections.abc import Callable
from dataclasses import dataclass

from pydantic import TypeAdapter, ValidationError

from stillheart.chain.gadget import Gadget
from stillheart.chain.selection import LEAST_PHASES
from stillheart.chain.solver import Solver
from stillheart.chain.still import MOST_VOXELS
from stillheart.engine.config.chain_yaml import StepText
from stillheart.engine.config.registry import find_gadget


@dataclass(frozen=True)
class Migration:
    gadget: str
    parameter: str
    """As it was written."""
    today: Callable[[object], dict[str, object]]
    """From its value to the parameters that take its place."""


def _now_called(name: str) -> Callable[[object], dict[str, object]]:
    return lambda value: {name: value}


def _edges_kept_by_the_prior(gain: object) -> dict[str, object]:
    """The residual gave edges back the height that total variation takes, and `log_variation` takes none."""
    try:
        return {"prior": "log_variation"} if TypeAdapter(float).validate_python(gain) else {}
    except ValidationError:
        return {"residual_gain": gain}  # refused as any unknown parameter is


def _no_threshold_unasked(method: object) -> dict[str, object]:
    return {"method": "model" if str(method).strip().casefold() == "auto" else method}


def _one_model_of_the_beat(method: object) -> dict[str, object]:
    """`bent` took no notice of the coil maps' method or of a count of voxels, though stored chains spell them out."""
    unused: dict[str, object] = {"maps": None, "most_voxels": MOST_VOXELS}
    return {"bent": unused, "resolved": {}}.get(str(method).strip().casefold(), {"method": method})


MIGRATIONS = (
    Migration("buffer", "snapshots", _now_called("interim_at")),
    Migration("buffer", "rehearsal", _now_called("early_pass_at")),
    Migration("buffer", "rehearse_short_scans", _now_called("early_pass_if_short")),
    Migration("cine", "method", _one_model_of_the_beat),
    Migration("deformation", "inspiration_trust", _now_called("inspiration_weight")),
    Migration("total_variation", "rehearsal_iterations", _now_called("early_iterations")),
    Migration("total_variation", "residual_gain", _edges_kept_by_the_prior),
    Migration("ventricle_volume", "method", _no_threshold_unasked),
)


def migrations_of(gadget: str, kind: type[Gadget]) -> dict[str, Migration]:
    """By earlier parameter. A site's own gadget of the same name has none, unless it derives from ours."""
    return {row.parameter: row for row in MIGRATIONS if row.gadget == gadget and issubclass(kind, find_gadget(gadget))}


def in_todays_order(steps: list[StepText], build: Callable[[StepText], Gadget]) -> list[StepText]:
    """Return the steps with those that an earlier release did without."""
    return _with_cardiac_motion(_with_consistency(_gated_before_the_preview(steps)), build)


def _gated_before_the_preview(steps: list[StepText]) -> list[StepText]:
    """`preview` used to gate the scan for itself."""
    names = [step.gadget for step in steps]
    if "preview" not in names or "self_gating" in names[: (index := names.index("preview"))]:
        return steps
    if "self_gating" not in names:
        return [*steps[:index], StepText("self_gating", steps[index].place), *steps[index:]]
    after = names.index("self_gating") + 1
    return [*steps[:index], *steps[index + 1 : after], steps[index], *steps[after:]]


def _with_consistency(steps: list[StepText]) -> list[StepText]:
    """Without that test, a chain that selects spokes by motion would give a verdict that it has not earned."""
    names = [step.gadget for step in steps]
    if "consistency" in names or "si_projections" not in names or not {"self_gating", "simba"} & set(names):
        return steps
    index = names.index("self_gating") + 1 if "self_gating" in names else names.index("simba")
    return [*steps[:index], StepText("consistency", steps[index - 1].place), *steps[index:]]


def _with_cardiac_motion(steps: list[StepText], build: Callable[[StepText], Gadget]) -> list[StepText]:
    """The solver or `cine` used to find the beat's motion itself."""
    names, keeps_the_beat = [step.gadget for step in steps], False
    for index, step in enumerate([] if "cardiac_motion" in names else steps):
        gadget = build(step)
        keeps_the_beat |= step.gadget == "resting_state" and getattr(gadget, "cardiac_bins", 0) >= LEAST_PHASES
        if (keeps_the_beat and isinstance(gadget, Solver)) or (step.gadget == "cine" and "binning" in names):
            return [*steps[:index], StepText("cardiac_motion", step.place), *steps[index:]]
    return steps
