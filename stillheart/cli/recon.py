"""`stillheart recon`."""

import functools
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show, with_progress
from stillheart.errors import StillheartError, WouldReplace
from stillheart.provenance import content_digest

if TYPE_CHECKING:
    from stillheart.chain.settings import Settings
    from stillheart.engine.config.stored_chain import StoredChain
    from stillheart.engine.session import Session


@dataclass(frozen=True)
class Run:
    """What is asked for each scan."""

    group: str | None = None
    chain: str | None = None
    sets: list[str] | None = None
    overwrite: bool = False
    sequence: Path | None = None
    seconds: tuple[float, float] | None = None
    sweep: str | None = None
    stored: "StoredChain | None" = None


@options.with_site_options
def recon(
    scan: Annotated[
        list[Path], typer.Argument(help="ISMRMRD or Siemens .dat, or - for standard input. Several make a cohort.")
    ],
    chain: options.Chain = None,
    outfile: options.Output = Path("out.h5"),
    group: options.Group = None,
    sets: options.Sets = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    sequence: options.Sequence = None,
    seconds: options.Seconds = None,
    stop_after: Annotated[
        str | None, typer.Option(metavar="STEP", help="Save the state there, as .h5 or .cfl.")
    ] = None,
    sweep: Annotated[
        str | None, typer.Option(metavar="GADGET.PARAMETER=A,B", help="Try each value, and share the steps before it.")
    ] = None,
    *,
    settings: "Settings",
) -> None:
    """Run a chain on a file, or its rest on a state. Without -c: the chain that the file names, or `default`."""
    if stop_after and (sweep or report or len(scan) > 1):
        raise StillheartError("--stop-after takes one scan, and neither --sweep nor --report")
    run = Run(group, chain, sets, overwrite, sequence and sequence.absolute(), options.seconds_from(seconds), sweep)
    settings = replace(settings, is_local=True)
    if stop_after:
        return _stop(scan[0], stop_after, outfile, run, settings)
    if len(scan) == 1:
        return run_chain(scan[0], outfile, report, run, settings)
    from stillheart.cohort import run_cohort

    if report:
        raise StillheartError("each scan of a cohort gets its report in its own folder: leave out --report")
    named = [
        Path(str(value))
        for value in options.assignments(sets).values()
        if str(value).lower().endswith((".csv", ".onnx"))
    ]
    files = (*settings.config_dirs, *settings.gadget_dirs, *settings.sequence_dirs, *filter(None, [sequence]), *named)
    recipe = repr(
        (replace(run, overwrite=False), options.config_from(chain), settings.name_patient, *map(content_digest, files))
    )
    work = functools.partial(_into_a_folder, run, replace(settings, scheduler=None))
    run_cohort(work, scan, outfile, recipe, show, settings.scheduler)


def _into_a_folder(run: Run, settings: "Settings", scan: Path, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    run_chain(scan, folder / "images.h5", folder, run, settings)


def _started(scan: Path, outfile: Path, run: Run, settings: "Settings", is_saved: bool) -> "tuple[Session, str, Any]":
    """The session, what identifies the scan, and its frames or its state."""
    from stillheart.engine.session import Session
    from stillheart.engine.state.saving import opened_state
    from stillheart.mrd.files import read_frames
    from stillheart.mrd.identity import identified

    session = Session(settings, show, options.config_from(run.chain), options.assignments(run.sets), stored=run.stored)
    session.sequence, session.seconds = run.sequence, run.seconds
    if scan.is_file() and outfile.is_file() and outfile.samefile(scan):
        raise StillheartError("the output would overwrite the scan; name another with -o")
    if state := opened_state(scan, settings):
        return session, *state
    frames = with_progress(read_frames(scan, run.group), "reading", scan.stat().st_size if scan.is_file() else None)
    return session, *(identified(frames) if is_saved else ("", frames))


def _stop(scan: Path, step: str, outfile: Path, run: Run, settings: "Settings") -> None:
    from stillheart.engine.state.saving import save_state, state_destination

    session, identity, source = _started(scan, outfile, run, settings, is_saved=True)
    destination = state_destination(outfile, identity, run.overwrite)
    save_state(destination, outfile, session.stopped(source, step), session.provenance(content_digest(scan)))
    show(f"the state after {step} is in {outfile}")


def run_chain(scan: Path, outfile: Path, report: Path | None, run: Run, settings: "Settings") -> None:
    from stillheart.destination import Destination
    from stillheart.engine.sweep import swept
    from stillheart.export.outputs import open_output
    from stillheart.mrd import messages as mrd
    from stillheart.mrd.files import STANDARD_STREAM

    if outfile.suffix.lower() == ".cfl":
        raise StillheartError("BART's files hold k-space, so name the step to stop at with --stop-after")
    key, _, values = (run.sweep or "").partition("=")
    if run.sweep and ("." not in key or not all(map(str.strip, values.split(",")))):
        raise StillheartError(f"--sweep takes GADGET.PARAMETER=A,B,C, and not {run.sweep!r}")
    session, identity, source = _started(scan, outfile, run, settings, outfile != STANDARD_STREAM or bool(report))
    tried = list(dict.fromkeys(map(str.strip, values.split(","))))
    outputs = swept(session, source, key.strip(), tried) if run.sweep else session.run(source)
    pages = report and Destination(report / "index.html", identity, run.overwrite, [report / "report.json"])
    if pages:
        pages.check()
    made_by = functools.cache(lambda: session.provenance(content_digest(scan)))
    for_report, count, failure = list[mrd.Image](), 0, None
    try:
        with open_output(outfile, identity, overwrite=run.overwrite) as save:
            for output in outputs:
                if not isinstance(output, mrd.DependencyAnswer):
                    save(output)
                if isinstance(output, mrd.HeaderText) and outfile != STANDARD_STREAM:
                    save(mrd.Text(json.dumps(made_by())))
                count += isinstance(output, mrd.Image | mrd.DicomFile)
                for_report += [output] if report and isinstance(output, mrd.Image) else []
    except StillheartError as error:
        failure = error
    if count and not isinstance(failure, WouldReplace):
        show(f"{count} image(s) in {outfile}")
    if report and pages and session.chain:
        from stillheart.report.contents import Contents
        from stillheart.report.page import report_files

        report.mkdir(parents=True, exist_ok=True)
        contents = Contents.of(session, str(failure) if failure else None)
        with pages:
            for name, content in report_files(contents, for_report, made_by()).items():
                pages.write(report / name, content)
        show(f"report in {report / 'index.html'}")
    if failure:
        raise failure
