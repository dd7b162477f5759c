"""What chains of earlier releases said, and what that means today.

A stored scan's chain spells out every parameter, so no parameter is renamed or removed without a row here.
"""

from collections.abc import Callable
from dataclasses import dataclass

from pydantic import TypeAdapter, ValidationError

from stillheart.chain.gadget import Gadget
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


MIGRATIONS = (
    Migration("buffer", "snapshots", _now_called("interim_at")),
    Migration("buffer", "rehearsal", _now_called("early_pass_at")),
    Migration("buffer", "rehearse_short_scans", _now_called("early_pass_if_short")),
    Migration("deformation", "inspiration_trust", _now_called("inspiration_weight")),
    Migration("total_variation", "rehearsal_iterations", _now_called("early_iterations")),
    Migration("total_variation", "residual_gain", _edges_kept_by_the_prior),
    Migration("ventricle_volume", "method", _no_threshold_unasked),
)


def migrations_of(gadget: str, kind: type[Gadget]) -> dict[str, Migration]:
    """By earlier parameter. A site's own gadget of the same name has none, unless it derives from ours."""
    return {row.parameter: row for row in MIGRATIONS if row.gadget == gadget and issubclass(kind, find_gadget(gadget))}
