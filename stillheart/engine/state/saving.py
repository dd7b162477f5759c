"""Opening a stopped chain, and saving one in the format that the output's name asks for."""

from pathlib import Path

from stillheart.chain.scan import Selection
from stillheart.chain.settings import Settings
from stillheart.destination import Destination
from stillheart.engine.opening import chain_from
from stillheart.engine.state.bart import draft_for_bart
from stillheart.engine.state.file import is_state, read_state, write_state
from stillheart.engine.state.state import State
from stillheart.errors import StillheartError
from stillheart.mrd.files import HDF5_SUFFIXES


def opened_state(path: Path, settings: Settings) -> tuple[str, State] | None:
    """Return what identifies its scan, and the state; or None if the file is none."""
    return read_state(path, lambda stored: chain_from(stored, settings, {})) if is_state(path) else None


def state_destination(path: Path, source: str, overwrite: bool) -> Destination:
    """Refuses now what would be refused after the work."""
    if path.suffix.lower() not in (*HDF5_SUFFIXES, ".cfl") or not path.parent.is_dir():
        raise StillheartError(
            f"cannot write {path}: a stopped chain goes to NAME.h5 or NAME.cfl, in a folder that exists"
        )
    (destination := Destination(path, source, overwrite)).check()
    return destination


def selection_in(state: State) -> Selection | None:
    """Return the first, if any step has selected readouts and none has used them up."""
    return next((item for item in state.items if isinstance(item, Selection)), None)


def save_state(destination: Destination, path: Path, state: State, made_by: dict[str, object]) -> None:
    with destination:
        if path.suffix.lower() != ".cfl":
            write_state(destination.draft(path), state, destination.source or "", made_by)
        elif selection := selection_in(state):
            draft_for_bart(destination, path, selection)
        else:
            raise StillheartError(
                "BART's files hold a selection: stop after the step that selects, and before the solver"
            )
