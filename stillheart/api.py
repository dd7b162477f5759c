"""Running a chain from Python."""

import base64
import collections
import copy
import json
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import cast

import numpy as np

from stillheart.chain.findings import Findings, all_reported
from stillheart.chain.insides import Insides, maps_of
from stillheart.chain.settings import Settings
from stillheart.destination import Destination
from stillheart.engine.opening import config_of
from stillheart.engine.session import Session
from stillheart.engine.state.saving import opened_state, save_state, selection_in, state_destination
from stillheart.engine.state.state import State
from stillheart.engine.sweep import swept
from stillheart.errors import StillheartError
from stillheart.export.outputs import open_output
from stillheart.findings.verdict import Verdict, verdict_of
from stillheart.motion.gating import Gating
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode
from stillheart.mrd.files import read_frames
from stillheart.mrd.framing import Frame
from stillheart.mrd.identity import identified
from stillheart.provenance import content_digest
from stillheart.report.status_line import StatusLine


@dataclass
class Result:
    images: list[mrd.Image]
    findings: dict[str, Findings]
    """By gadget: the numbers, plots and warnings that the report shows. A gadget's second use is `NAME#2`."""
    header: mrd.HeaderText | None = field(default=None, repr=False)
    dicom_files: list[mrd.DicomFile] = field(default_factory=list, repr=False)
    """Those that the chain itself has made."""
    source: str = field(default_factory=secrets.token_hex, repr=False)
    """Identifies the scan, so that `save` replaces no other's results."""
    provenance: dict[str, object] = field(default_factory=dict, repr=False)
    """The build, the chain with all its parameters, and the SHA-256 of the models and of the input's file."""
    insides: Insides = field(default_factory=Insides, repr=False)
    state: State | None = field(default=None, repr=False)
    """Of a chain that was stopped."""

    @property
    def gating(self) -> Gating | None:
        return self.insides.gating

    @property
    def bins(self) -> dict[str, np.ndarray]:
        """Of the last selection: `readouts`, their `times_s` and `weights`, and any `cardiac` and `respiratory` bin."""
        return self.insides.bins

    @property
    def motion(self) -> dict[str, np.ndarray]:
        """Of the last selection: the heart's `shifts_mm` (readout, 3), and any fields of the breath and the beat."""
        return self.insides.motion

    @property
    def coil_maps(self) -> np.ndarray | None:
        """(z, y, x, coil): a non-Cartesian solver's, or those of the selection at which the chain was stopped."""
        if self.insides.coil_maps is None and (selection := self.state and selection_in(self.state)):
            self.insides.coil_maps = maps_of(selection.at_rest().samples())
        return self.insides.coil_maps

    def named(self, word: str) -> mrd.Image:
        """The first image with this word in its series' description."""
        for image in self.images:
            if word.lower() in map(str.lower, image.meta.get("SeriesDescription", [])):
                return image
        raise StillheartError(f"no image is described as {word!r}; there are: {', '.join(self.series) or 'none'}")

    @property
    def series(self) -> list[str]:
        return list(dict.fromkeys(image.description or "unnamed" for image in self.images))

    @property
    def verdict(self) -> Verdict:
        return verdict_of(all_reported(self.findings.values()))

    def save(self, path: str | PathLike[str], series: str | None = None, overwrite: bool = False) -> None:
        """As NAME.nii.gz, NAME.png, NAME.h5, NAME.mrd, or a folder of DICOM files; all series, or the one named.

        A stopped chain goes to NAME.h5, or for BART to NAME.cfl. Without `overwrite` it replaces only an
        unchanged result of the same scan.
        """
        if self.state:
            return save_state(
                state_destination(Path(path), self.source, overwrite), Path(path), self.state, self.provenance
            )
        path, wanted = Path(path), series and self.named(series)
        images = [image for image in self.images if not wanted or image.description == wanted.description]
        if not images:
            raise StillheartError("this result has no images to save")
        if path.suffix.lower() == ".png":
            from stillheart.report.figures import series_png

            with Destination(path, self.source, overwrite) as destination:
                destination.write(path, series_png(images))
            return
        takes_files = self.dicom_files and not series and (path.is_dir() or not path.suffix)
        with open_output(path, self.source, overwrite=overwrite) as save:
            if self.header:
                save(self.header)
            save(mrd.Text(json.dumps(self.provenance)))
            for output in self.dicom_files if takes_files else images:
                save(output)

    def __repr__(self) -> str:
        return f"<Result: {len(self.images)} image(s) in {', '.join(self.series) or 'no series'}; {self.verdict.level}>"

    def _repr_html_(self) -> str:
        from stillheart.report.figures import series_png
        from stillheart.report.templates import render

        picture = base64.b64encode(series_png(self.images)).decode() if self.images else None
        return render("result.html", verdict=self.verdict, picture=picture, series=self.series)


def reconstruct(
    scan: str | PathLike[str] | Iterable[mrd.Message] | Result,
    chain: str | PathLike[str] | None = None,
    parameters: Mapping[str, object] | None = None,
    *,
    group: str | None = None,
    gadget_dirs: Iterable[str | PathLike[str]] = (),
    say: Callable[[str], None] = lambda text: None,
    progress: bool = True,
    sequence: str | PathLike[str] | None = None,
    seconds: tuple[float, float] | None = None,
    stop_after: str | None = None,
    sweep: Mapping[str, Sequence[object]] | None = None,
) -> Result:
    """Run a chain, given by name, as YAML text or as a `Path`, on a file or on messages such as a simulation's.

    `parameters` maps `gadget.parameter` to a value. `say` gets progress and warnings. With `progress`, a call that
    takes more than a few seconds keeps a line on standard error up to date. `sequence` is the scan's Pulseq file, and
    `seconds` the only part of it that is used. `stop_after` names a step; that result, or its saved file, may be given
    as the scan to go on. `sweep` maps one `gadget.parameter` to several values. Raises `StillheartError`.
    """
    # A result is looked at as arrays, so a chain that makes DICOM files keeps its images too.
    defaults: dict[str, object] = {"dicom_output.keep_images": True}
    settings = Settings(gadget_dirs=tuple(Path(own).resolve() for own in gadget_dirs), defaults=defaults, is_local=True)
    if sweep and (stop_after or len(sweep) > 1 or not len(next(iter(sweep.values())))):
        raise StillheartError("a sweep takes one parameter with its values, and runs to the chain's end")
    with StatusLine(progress) as line:
        identity, source = _source(scan, group, settings)
        chain = chain if isinstance(source, State) else chain or "default"
        config = config_of(fspath(chain), may_be_path=not isinstance(chain, str)) if chain else None

        def tell(text: str) -> None:
            line.text = text
            say(text)

        insides = Insides()
        session = Session(
            settings, tell, config, parameters or {}, may_send_nothing=True, seconds=seconds, see=insides.see
        )
        session.sequence = Path(sequence) if sequence else None
        state = session.stopped(source, stop_after) if stop_after else None
        outputs = (
            state.items
            if state
            else list(swept(session, source, *dict(sweep).popitem()) if sweep else session.run(source))
        )
    assert session.chain is not None
    input_sha256 = content_digest(Path(scan)) if isinstance(scan, str | PathLike) else None
    return Result(
        [output for output in outputs if isinstance(output, mrd.Image)],
        _by_gadget(session.findings),
        mrd.HeaderText(session.header.xml) if session.header else None,
        [output for output in outputs if isinstance(output, mrd.DicomFile)],
        identity, session.provenance(input_sha256), insides, state,
    )  # fmt: skip


def _source(
    scan: str | PathLike[str] | Iterable[mrd.Message] | Result, group: str | None, settings: Settings
) -> tuple[str, Iterable[Frame] | State]:
    if isinstance(scan, Result) and scan.state is None:
        raise StillheartError("only a result that was stopped with stop_after can go on")
    if isinstance(scan, Result):
        return scan.source, cast(State, copy.deepcopy(scan.state))
    if not isinstance(scan, str | PathLike):
        return identified(encode(scan))
    return opened_state(Path(scan), settings) or identified(read_frames(Path(scan), group))


def _by_gadget(steps: list[Findings]) -> dict[str, Findings]:
    found, uses = {}, collections.Counter[str]()
    for step in steps:
        uses[step.gadget] += 1
        found[step.gadget if uses[step.gadget] == 1 else f"{step.gadget}#{uses[step.gadget]}"] = step
    return found
