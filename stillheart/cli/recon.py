"""`stillheart recon`."""

import functools
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show, with_progress
from stillheart.errors import StillheartError, WouldReplace
from stillheart.provenance import content_digest, provenance

if TYPE_CHECKING:
    from stillheart.chain.settings import Settings
    from stillheart.engine.config.stored_chain import StoredChain


@options.with_site_options
def recon(
    scans: Annotated[
        list[Path], typer.Argument(help="ISMRMRD or Siemens .dat, or - for standard input. Several make a cohort.")
    ],
    chain: options.Chain = None,
    outfile: options.Output = Path("out.h5"),
    group: options.Group = None,
    sets: options.Sets = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    sequence: options.Sequence = None,
    *,
    settings: "Settings",
) -> None:
    """Run a chain on a file, with no server. Without -c: the chain that the file names, or `default`."""
    if len(scans) == 1:
        return run_chain(scans[0], group, chain, sets, outfile, report, settings, overwrite, sequence=sequence)
    from stillheart.cohort import run_cohort

    if report:
        raise StillheartError("each scan of a cohort gets its report in its own folder: leave out --report")
    asked = {"group": group, "chain": chain, "sets": sets, "sequence": sequence and sequence.absolute()}
    folders = (*settings.config_dirs, *settings.gadget_dirs, *settings.sequence_dirs, *filter(None, [sequence]))
    recipe = repr((asked, options.config_from(chain), settings.name_patient, list(map(content_digest, folders))))
    work = functools.partial(_into_a_folder, **asked, settings=replace(settings, scheduler=None), overwrite=overwrite)
    run_cohort(work, scans, outfile, recipe, show, settings.scheduler)


def _into_a_folder(scan: Path, folder: Path, **asked: Any) -> None:
    folder.mkdir(exist_ok=True)
    run_chain(scan, outfile=folder / "images.h5", report=folder, **asked)


def run_chain(
    scan: Path, group: str | None, chain: str | None, sets: list[str] | None, outfile: Path, report: Path | None,
    settings: "Settings", overwrite: bool = False, stored: "StoredChain | None" = None, sequence: Path | None = None,
) -> None:  # fmt: skip
    from stillheart.destination import Destination
    from stillheart.engine.session import Session
    from stillheart.export.outputs import open_output
    from stillheart.mrd import messages as mrd
    from stillheart.mrd.files import STANDARD_STREAM, read_frames
    from stillheart.mrd.identity import identified

    session = Session(settings, show, options.config_from(chain), options.assignments(sets), stored=stored)
    session.sequence = sequence
    frames = with_progress(read_frames(scan, group), "reading", scan.stat().st_size if scan.is_file() else None)
    if scan.is_file() and outfile.is_file() and outfile.samefile(scan):
        raise StillheartError("the output would overwrite the scan; name another with -o")
    source, frames = ("", frames) if outfile == STANDARD_STREAM and not report else identified(frames)
    pages = report and Destination(report / "index.html", source, overwrite, [report / "report.json"])
    if pages:
        pages.check()
    for_report: list[mrd.Image] = []
    count, failure = 0, None

    @functools.cache
    def made_by() -> dict[str, object]:
        return provenance(
            session.chain and session.chain.name, session.chain and session.chain.as_yaml(), content_digest(scan)
        )

    try:
        with open_output(outfile, source, overwrite=overwrite) as save:
            for output in session.run(frames):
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
        with pages:
            for name, content in report_files(
                Contents.of(session, str(failure) if failure else None), for_report, made_by()
            ).items():
                pages.write(report / name, content)
        show(f"report in {report / 'index.html'}")
    if failure:
        raise failure
