"""`stillheart recon`."""

from pathlib import Path
from typing import TYPE_CHECKING

from stillheart.cli import options
from stillheart.cli.terminal import show, with_progress
from stillheart.errors import StillheartError, WouldReplace

if TYPE_CHECKING:
    from stillheart.chain.settings import Settings
    from stillheart.engine.config.stored_chain import StoredChain


@options.with_site_options
def recon(
    scan: options.Scan,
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
    run_chain(scan, group, chain, sets, outfile, report, settings, overwrite, sequence=sequence)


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
    try:
        with open_output(outfile, source, overwrite=overwrite) as save:
            for output in session.run(frames):
                if not isinstance(output, mrd.DependencyAnswer):
                    save(output)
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
                Contents.of(session, str(failure) if failure else None), for_report
            ).items():
                pages.write(report / name, content)
        show(f"report in {report / 'index.html'}")
    if failure:
        raise failure
