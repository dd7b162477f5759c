"""`stillheart scans`."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillheart.cli import options
from stillheart.cli.recon import run_chain
from stillheart.cli.terminal import show
from stillheart.resources import state_folder
from stillheart.server.spool import Spool

if TYPE_CHECKING:
    from stillheart.chain.settings import Settings

app = typer.Typer()


@app.callback(invoke_without_command=True)
def scans(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole records.")] = False,
) -> None:
    """List the scans that the server has stored, or reconstruct one again."""
    if context.invoked_subcommand:
        return
    spool = Spool(state_folder())
    stored = spool.scans()
    if as_json:
        print(json.dumps([asdict(scan.record) | {"folder": str(scan.folder)} for scan in stored], indent=1))
        return
    for scan in stored:
        record, size_mb = scan.record, scan.size_bytes / 1e6
        outcome = "".join(filter(str.isprintable, record.error or " ".join(record.series)))[:80]
        when = f"{datetime.fromtimestamp(record.started):%Y-%m-%d %H:%M}"
        print(
            f"{record.id}  {when}  {record.state:14} {record.chain:16} "
            f"{size_mb:8.1f} MB {record.images:4} images  {outcome}"
        )
    show(f"{len(stored)} scan(s) in {spool.folder}")


@app.command()
@options.with_site_options
def replay(
    scan_id: Annotated[str, typer.Argument(metavar="ID", help="As `stillheart scans` lists it.")],
    chain: options.Chain = None,
    outfile: Annotated[Path | None, typer.Option("-o", "--outfile", help="As for `recon`; by default ID.h5.")] = None,
    sets: options.Sets = None,
    report: options.Report = None,
    *,
    settings: "Settings",
) -> None:
    """Reconstruct a stored scan again, with the chain that it asked for or another. The stored scan is not changed."""
    raw_path = Spool(state_folder()).find(scan_id).raw_path
    run_chain(raw_path, None, chain, sets, outfile or Path(f"{scan_id}.h5"), report, settings)
