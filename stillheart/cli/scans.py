"""`stillheart scans`."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from stillheart.cli import options
from stillheart.cli.recon import recon
from stillheart.cli.terminal import show
from stillheart.resources import state_folder
from stillheart.server.spool import Spool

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
def replay(
    scan_id: Annotated[str, typer.Argument(metavar="ID", help="As `stillheart scans` lists it.")],
    chain: options.Chain = None,
    outfile: Annotated[Path | None, typer.Option("-o", "--outfile", help="As for `recon`; by default ID.h5.")] = None,
    sets: options.Sets = None,
    report: options.Report = None,
    name_patient: options.NamePatient = False,
    config_dirs: options.ConfigDirs = None,
    gadget_dirs: options.GadgetDirs = None,
    allowed_modules: options.AllowedModules = None,
    dicom_nodes: options.DicomNodes = None,
    scheduler: options.Scheduler = None,
    memory_gb: options.MemoryGb = None,
) -> None:
    """Reconstruct a stored scan again, with the chain that it asked for or another. The stored scan is not changed."""
    recon(
        Spool(state_folder()).find(scan_id).raw_path, chain, outfile or Path(f"{scan_id}.h5"), sets=sets, report=report,
        config_dirs=config_dirs, gadget_dirs=gadget_dirs, allowed_modules=allowed_modules, dicom_nodes=dicom_nodes,
        name_patient=name_patient, scheduler=scheduler, memory_gb=memory_gb,
    )  # fmt: skip
