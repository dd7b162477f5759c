"""Checking that every step of a chain gets what it works on, and that nothing it makes goes to waste."""

import contextlib
from collections.abc import Iterator, Sequence

from stillheart.chain import Bins, CoilImages, Gadget, Image, Readouts, Scan, Selection, Volume, Waveform
from stillheart.chain.selection import CardiacPhases
from stillheart.chain.settings import Settings
from stillheart.chain.still import Solved
from stillheart.engine.config.registry import find_gadget, gadget_names
from stillheart.errors import StillheartError

Steps = Sequence[tuple[str, Gadget]]

_FROM_THE_CLIENT = (Readouts, Waveform, Image)
_MUST_BE_USED = (Scan, Selection, Bins, CoilImages, Volume)
# A step that turns one of these into one of those uses it up, unless it declares that it yields it too.
_TURNS_INTO: dict[type, tuple[type, ...]] = {
    Readouts: (Scan,),
    Selection: (CoilImages, Volume, Image),
    Bins: (Selection, CardiacPhases, CoilImages, Volume, Image),
    CardiacPhases: (CoilImages, Volume, Image),
    Solved: (Volume,),
    CoilImages: (Volume, Image),
    Volume: (Image,),
}


def check_flow(steps: Steps, places: Sequence[str], settings: Settings) -> None:
    """Before any data. `places` say where each step was written."""
    for index, cause in (*_lacking(steps, settings), *_unused(steps), *_passed_by(steps, None)):
        raise StillheartError(f"{places[index]}: {cause}")


def check_flow_of_scan(steps: Steps, is_cartesian: bool) -> None:
    """Once the kind of scan is known, which settles what `gridding` and `cartesian_fft` take."""
    for _, cause in _passed_by(steps, is_cartesian):
        raise StillheartError(f"for a {'' if is_cartesian else 'non-'}Cartesian scan, {cause}")


def _lacking(steps: Steps, settings: Settings) -> Iterator[tuple[int, str]]:
    available: list[type] = list(_FROM_THE_CLIENT)
    for index, (name, gadget) in enumerate(steps):
        for wanted in [gadget.consumes, *((kind,) for kind in gadget.needs)]:
            if wanted and not any(issubclass(kind, wanted) for kind in available):
                sources = " or ".join(_producers(wanted, settings)) or "no known gadget"
                yield (
                    index,
                    f"{name} needs {wanted[0].__name__}, which no earlier step produces; it comes from {sources}",
                )
        available += [kind for kind in gadget.produces if kind is not Solved or CardiacPhases in available]


def _unused(steps: Steps) -> Iterator[tuple[int, str]]:
    for index, (name, gadget) in enumerate(steps):
        wanted = [taken for _, later in steps[index + 1 :] for taken in later.consumes]
        for kind in gadget.produces:
            if kind in _MUST_BE_USED and not any(issubclass(kind, own) or issubclass(own, kind) for own in wanted):
                yield index, f"no later step uses the {kind.__name__} that {name} yields"


def _passed_by(steps: Steps, is_cartesian: bool | None) -> Iterator[tuple[int, str]]:
    """Steps that would get nothing, and steps that would take bins for one selection."""
    flowing, used_up_by = set[type](_FROM_THE_CLIENT), dict[type, str]()
    for index, (name, gadget) in enumerate(steps):
        taken = {kind for kind in flowing if issubclass(kind, gadget.consumes)}
        is_its_scan = gadget.for_cartesian in (None, is_cartesian)
        if Bins in taken and Bins not in gadget.consumes and {CoilImages, Volume} & set(gadget.produces):
            remedy = "`cine` and `motion_resolved` make one for each bin"
            yield index, f"{name} would pool all bins into one image; {remedy}"
        gone = [kind for kind in used_up_by if issubclass(kind, gadget.consumes)]
        # Noise and navigators pass the buffer, so a step there that only looks at readouts may have its use.
        if gone and not taken and is_its_scan and (gone != [Readouts] or Readouts in gadget.produces):
            user, what = used_up_by[gone[0]], gone[0].__name__
            yield index, f"{name} would get nothing, since {user} uses up every {what}; move or remove one of the two"
        for kind in _TURNS_INTO:
            if kind in taken and is_its_scan and _uses_up(gadget, kind):
                flowing.remove(kind)
                used_up_by[kind] = name
        flowing |= {kind for kind in gadget.produces if kind not in gadget.consumes or taken}


def _uses_up(gadget: Gadget, kind: type) -> bool:
    named = kind if kind in gadget.consumes else Selection
    return named not in gadget.produces and bool(set(gadget.produces) & set(_TURNS_INTO[named]))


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
