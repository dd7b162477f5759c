"""Reading one client."""

import contextlib
import os
import time
from collections.abc import Callable
from typing import BinaryIO

from stillheart.errors import StillheartError
from stillheart.findings import causes
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode_one
from stillheart.mrd.encode import CLOSE_FRAME, encode_one
from stillheart.mrd.framing import FrameReader, StreamCut, carries_data, frame_id
from stillheart.mrd.link import Link
from stillheart.server.delivery import error_frames
from stillheart.server.gadgetron_peer import for_gadgetron, opens_as_gadgetron
from stillheart.server.job import Job
from stillheart.server.monitoring.queries import answer
from stillheart.server.shared import Shared
from stillheart.storage import open_private

_DRAIN_S = 600.0
_DRAIN_QUIET_S = 5.0


def converse(link: Link, shared: Shared, start_job: Callable[[Link], Job]) -> None:
    """Answer queries, and hand everything else to a job, until the client has had its close."""
    idle_s, job, closed = shared.options.idle_timeout_s, None, False
    deadline = time.monotonic() + idle_s  # only data put it off, or any chatter would hold a scan's memory for ever
    reader = FrameReader(lambda buffer: link.receive_into(buffer, deadline))
    try:
        for frame in reader:
            if frame_id(frame) == mrd.Id.CLOSE:
                closed = True
            elif frame_id(frame) == mrd.Id.QUERY:
                query = decode_one(frame)
                assert isinstance(query, mrd.Query)
                link.send(encode_one(mrd.Response(query.correlation_id, answer(query.text, shared.settings))))
            else:
                if job is None and opens_as_gadgetron(frame):
                    link.rewrite = for_gadgetron
                job = job or start_job(link)
                job.intake.receive(frame)
                if carries_data(frame):
                    deadline = time.monotonic() + idle_s
                shared.metrics.received_bytes.inc(len(frame))
    except TimeoutError:
        _refuse(link, job, f"no readouts came for {idle_s:g} s, the idle limit")
        return
    except (OSError, StreamCut):
        pass
    except StillheartError as error:
        _refuse(link, job, str(error))
        _keep_the_rest(link, job, reader.unparsed())
        return
    if job is None:
        with contextlib.suppress(OSError):
            link.send(CLOSE_FRAME)
        return
    if not closed and not job.record.is_finished:
        job.report(
            causes.CLIENT_DROPPED, "the client went away without closing; what it sent is reconstructed and kept"
        )
    job.intake.is_closed = closed
    job.end_input()
    job.client.released.wait()


def _refuse(link: Link, job: Job | None, error: str) -> None:
    if job:
        job.end_input(error)
    else:
        with contextlib.suppress(OSError):
            link.send(error_frames(error))


def _keep_the_rest(link: Link, job: Job | None, start: bytes) -> None:
    """What follows a broken message cannot be cut into frames, but someone may yet get a scan out of it."""
    with contextlib.ExitStack() as stack:
        file = None
        if job and job.intake.has_data:
            with contextlib.suppress(OSError):
                file = stack.enter_context(open(open_private(job.scan.folder / "unparsed.bin", os.O_WRONLY), "wb", 0))
                file.write(start)
        drain(link, _DRAIN_S, file)


def drain(link: Link, limit_s: float, file: BinaryIO | None = None) -> None:
    """Read on until the client stops. Closing on unread bytes would reset the connection and hide our error."""
    link.timeout_s = min(_DRAIN_QUIET_S, limit_s)
    deadline, buffer = time.monotonic() + limit_s, memoryview(bytearray(1 << 18))
    with contextlib.suppress(OSError):
        while time.monotonic() < deadline and (count := link.receive_into(buffer)):
            if file:
                with contextlib.suppress(OSError):
                    file.write(buffer[:count])
