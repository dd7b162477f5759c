"""A stored scan's report. Its contents are stored before the client's close and drawn after it, so no kill loses it."""

import logging
import os
import pickle

from stillheart.engine.session import Session
from stillheart.mrd.files import stored_images
from stillheart.provenance import content_digest, provenance
from stillheart.report.contents import Contents
from stillheart.server.monitoring.logs import log_to_stderr
from stillheart.server.spool import StoredScan
from stillheart.storage import write_whole

log = logging.getLogger(__name__)
_NICENESS = 5  # behind reconstructions, but not so far that a busy server never gets to it


def set_report_aside(scan: StoredScan, session: Session, error: str | None) -> None:
    """As plain dicts and arrays, which a later release can read too."""
    try:
        write_whole(scan.pending_report_path, pickle.dumps(vars(Contents.of(session, error))))
    except Exception:  # a site's gadget may have recorded anything, and the images matter more
        log.exception("report failed", extra={"scan": scan.record.id})


def draw_pending_report(scan: StoredScan) -> None:
    """For a process that then ends."""
    log_to_stderr()
    os.nice(_NICENESS)
    try:
        from stillheart.report.page import report_files

        contents = Contents(**pickle.loads(scan.pending_report_path.read_bytes()))
        images = stored_images(scan.images_path) if scan.images_path.exists() else ()
        made_by = provenance(contents.facts["chain"], contents.facts["chain_yaml"], content_digest(scan.raw_path))
        for name, content in report_files(contents, images, made_by).items():
            if scan.folder.exists():  # the operator may have removed it meanwhile
                write_whole(scan.report_folder / name, content, flush=True)
        scan.pending_report_path.unlink(missing_ok=True)
    except Exception:
        log.exception("report failed", extra={"scan": scan.record.id})
