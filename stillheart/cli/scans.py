"""`stillheart scans`."""

import json
import tempfile
import time
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillheart.cli import options
from stillheart.cli.recon import Run, run_chain
from stillheart.cli.terminal import show
from stillheart.errors import StillheartError
from stillheart.resources import state_folder
from stillheart.server.retention import undelivered_bytes
from stillheart.server.spool import Spool

if TYPE_CHECKING:
    from stillheart.chain.settings import Settings

app = typer.Typer()
ScanId = Annotated[str, typer.Argument(metavar="ID", help="As `stillheart scans` lists it.")]
_CANCEL_WAIT_S = 5


@app.callback(invoke_without_command=True)
def scans(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole records.")] = False,
) -> None:
    """List the scans that the server has stored, reconstruct one again, cancel one, or remove some."""
    if context.invoked_subcommand:
        return
    spool = Spool(state_folder())
    stored = spool.scans()
    if as_json:
        more = [{"folder": str(s.folder), "archives": [asdict(box.progress()) for box in s.outboxes()]} for s in stored]
        print(json.dumps([asdict(scan.record) | own for scan, own in zip(stored, more, strict=True)], indent=1))
        return
    for scan in stored:
        record, size_mb = scan.record, scan.size_bytes / 1e6
        outcome = f"[{record.verdict}] " * bool(record.verdict) + (record.error or " ".join(record.series))[:80]
        outcome = "".join(filter(str.isprintable, outcome))
        outcome += "".join(f"  [{outbox.progress()}]" for outbox in scan.outboxes())
        when = f"{datetime.fromtimestamp(record.started):%Y-%m-%d %H:%M}"
        state = "done, undelivered" if record.state == "done" and not record.delivered else record.state
        print(
            f"{record.id}  {when}  {state:17} {record.chain:16} {size_mb:8.1f} MB {record.images:4} images  {outcome}"
        )
    show(f"{len(stored)} scan(s) in {spool.folder}")
    if size_bytes := undelivered_bytes(spool):
        show(f"{size_bytes / 1e6:.1f} MB are undelivered or failed, and stay until `stillheart scans remove ID`")


@app.command()
@options.with_site_options
def replay(
    scan_id: ScanId,
    chain: options.Chain = None,
    outfile: Annotated[Path | None, typer.Option("-o", "--outfile", help="As for `recon`; by default ID.h5.")] = None,
    sets: options.Sets = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    sequence: options.Sequence = None,
    *,
    settings: "Settings",
) -> None:
    """Reconstruct a stored scan again, as the server did or with another chain. The stored scan is not changed."""
    from stillheart.acquisition.noise_store import NoiseStore
    from stillheart.engine.sequences import kept_sequence

    scan = Spool(state_folder()).find(scan_id)
    stored = None if chain else scan.stored_chain()
    with tempfile.TemporaryDirectory() as state:  # so that an old scan's noise replaces none in the store
        for folder in [scan.folder] if stored else [settings.state_dir, scan.folder]:
            NoiseStore(folder).copy_to(Path(state))
        outfile, settings = outfile or Path(f"{scan.record.id}.h5"), replace(settings, state_dir=Path(state))
        sequence = sequence or kept_sequence(scan.folder)
        run_chain(scan.raw_path, outfile, report, Run(None, chain, sets, overwrite, sequence, stored=stored), settings)


@app.command()
def cancel(scan_id: ScanId) -> None:
    """Stop a queued or running scan's reconstruction. Its data stay, and whatever still arrives is stored."""
    spool = Spool(state_folder())
    scan = spool.find(scan_id)
    if scan.record.is_finished:
        raise StillheartError(f"scan {scan.record.id} has already ended ({scan.record.state})")
    scan.cancel_path.touch(0o600)
    deadline = time.monotonic() + _CANCEL_WAIT_S
    while not (has_ended := spool.find(scan_id).record.is_finished) and time.monotonic() < deadline:
        time.sleep(0.1)
    outcome = "has ended" if has_ended else "will be cancelled as soon as a server sees it"
    show(f"scan {scan.record.id} {outcome}; `stillheart scans replay` reconstructs its data")


@app.command()
def remove(
    scan_ids: Annotated[list[str], typer.Argument(metavar="ID...", help="As `stillheart scans` lists them.")],
    unarchived: Annotated[bool, typer.Option("--unarchived", help="Even if an archive still waits for files.")] = False,
) -> None:
    """Delete stored scans for good, with their raw data, images and reports. If one is refused, none is deleted."""
    spool = Spool(state_folder())
    chosen = [spool.find(scan_id) for scan_id in scan_ids]
    for scan in chosen:
        if not scan.record.is_finished:
            raise StillheartError(f"scan {scan.record.id} has not ended; `stillheart scans cancel` ends it")
        if not unarchived and any(outbox.progress().waiting for outbox in scan.outboxes()):
            raise StillheartError(f"an archive still waits for files of scan {scan.record.id}; --unarchived drops them")
    for scan in chosen:
        scan.remove()
        if scan.folder.exists():
            raise StillheartError(f"{scan.folder} cannot be removed; run this as the server's user")
        show(f"scan {scan.record.id} is removed")
