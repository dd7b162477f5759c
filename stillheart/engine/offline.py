"""Running a chain from Python."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from stillheart.chain.findings import Findings
from stillheart.chain.settings import Settings
from stillheart.engine.opening import config_of
from stillheart.engine.session import Session
from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode
from stillheart.mrd.files import read_frames


@dataclass
class Result:
    images: list[mrd.Image]
    findings: dict[str, Findings]
    """By gadget: the numbers, plots and warnings that the report shows."""

    def named(self, word: str) -> mrd.Image:
        """The first image with this word in its series' description."""
        for image in self.images:
            if word in image.meta.get("SeriesDescription", []):
                return image
        raise StillheartError(f"no image is described as {word!r}")


def reconstruct(
    scan: str | PathLike[str] | Iterable[mrd.Message],
    chain: str = "default",
    parameters: Mapping[str, object] | None = None,
    *,
    group: str | None = None,
    gadget_dirs: Iterable[str | PathLike[str]] = (),
    say: Callable[[str], None] = lambda text: None,
) -> Result:
    """Run a chain, given by name or as YAML text, on a file or on messages such as a simulation's.

    `parameters` maps `gadget.parameter` to a value. `say` gets progress and warnings. Raises `StillheartError`.
    """
    session = Session(
        Settings(gadget_dirs=tuple(map(Path, gadget_dirs))),
        say,
        config_of(chain),
        parameters or {},
        may_send_nothing=True,
    )
    frames = read_frames(Path(scan), group) if isinstance(scan, str | PathLike) else encode(scan)
    images = [output for output in session.run(frames) if isinstance(output, mrd.Image)]
    return Result(images, {step.gadget: step for step in session.findings})
