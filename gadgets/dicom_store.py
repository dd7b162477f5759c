"""Sending DICOM files to an archive."""

import tempfile
from dataclasses import astuple
from pathlib import Path

from stillheart.chain import Context, Gadget, Items
from stillheart.errors import did_you_mean
from stillheart.export.outbox import Outbox
from stillheart.findings import causes
from stillheart.mrd.messages import DicomFile
from stillheart.spelling import as_known


class DicomStore(Gadget):
    """C-STORE each file to a node that the operator has named. A server queues them, and stores them after the scan."""

    consumes = produces = (DicomFile,)

    node: str
    """The NAME of a `--dicom-node`. A chain cannot give an address of its own."""
    keep_files: bool = True
    """Send the files to the client too."""

    def process(self, items: Items, context: Context) -> Items:
        nodes, scan_dir = context.settings.dicom_nodes, context.settings.scan_dir
        if (name := as_known(self.node, nodes)) not in nodes:
            context.report(
                causes.NOT_ARCHIVED,
                f"no --dicom-node is called {name[:40]!r}{did_you_mean(name, nodes)}; nothing is archived",
            )
            yield from items
            return
        with tempfile.TemporaryDirectory() as scratch:
            outbox, count = None, 0
            for item in items:
                if self.keep_files or not isinstance(item, DicomFile):
                    yield item
                if isinstance(item, DicomFile):
                    try:
                        outbox, count = outbox or Outbox.create(scan_dir or Path(scratch), name), count + 1
                        outbox.put(count, item.content)
                    except OSError as error:
                        context.report(
                            causes.NOT_ARCHIVED,
                            f"files for {name!r} cannot be queued ({error.strerror}); replay the scan later",
                        )
            context.record(files_queued=count)
            if outbox and not scan_dir:
                progress = outbox.deliver(*astuple(nodes[name]))
                context.record(files_stored=progress.stored, files_not_stored=progress.waiting)
                if progress.waiting:
                    context.report(
                        causes.NOT_ARCHIVED,
                        f"{progress.waiting} of {count} DICOM files did not reach {name!r}: {progress.error}",
                        files=progress.waiting,
                    )
