"""A site's Gadgetron Python gadget as a step."""

import contextlib
import queue
import socket
import subprocess
import sys
import tempfile
import threading
from dataclasses import replace
from importlib.util import find_spec
from typing import IO

from pydantic import Field

from stillheart.chain import Context, Gadget, Image, Items, Readouts, StillheartError, Waveform
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.encode import encode_one
from stillheart.mrd.framing import FrameReader

Replies = queue.SimpleQueue[mrd.Message | Exception]


class External(Gadget):
    """Run a `def recon(connection)` written for the gadgetron package, unchanged, in a process of its own."""

    consumes = produces = (Readouts, Waveform, Image)

    module: str
    """One that the operator has allowed with `--allow-module`."""
    target: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")
    """The function, or the class with a `handle` method."""
    configuration: str = "<configuration/>"
    """XML for `connection.config`."""

    def process(self, items: Items, context: Context) -> Items:
        if self.module not in context.settings.allowed_modules:
            raise StillheartError(
                f"the module {self.module[:60]!r} is not allowed; the operator can pass --allow-module"
            )
        if not find_spec("gadgetron"):
            raise StillheartError(
                'external gadgets need the gadgetron package: in the checkout, run pip install ".[gadgetron]"'
            )
        ours, theirs = socket.socketpair()
        host = ["-m", "stillheart.engine.external_host", str(theirs.fileno())]
        command = [sys.executable, "-P", *host, self.module, self.target]
        with ours, tempfile.TemporaryFile() as errors:
            with theirs:
                child = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=errors, stderr=errors, pass_fds=[theirs.fileno()]
                )
            with child:
                try:
                    yield from self._converse(items, context, ours)
                    if child.wait():
                        raise StillheartError(f"{self.module}.{self.target} failed: {_last_line(errors)}")
                finally:
                    child.kill()

    def _converse(self, items: Items, context: Context, link: socket.socket) -> Items:
        replies = Replies()
        reader = threading.Thread(target=_listen, args=(link, replies), daemon=True)
        reader.start()

        def send(message: mrd.Message) -> None:
            with contextlib.suppress(OSError):  # a gadget may stop reading once it has what it wants
                link.sendall(encode_one(message))

        send(mrd.ConfigText(self.configuration))
        send(mrd.HeaderText(context.header.xml))
        for item in items:
            if isinstance(item, Readouts | Waveform | Image):
                send(_in_other_sign(item, context))
            else:
                yield item
            yield from _taken(replies, context)
        send(mrd.Close())
        while reader.is_alive():
            reader.join(0.02)
            yield from _taken(replies, context)
        yield from _taken(replies, context)


def _listen(link: socket.socket, replies: Replies) -> None:
    try:
        for message in decode(FrameReader(link.recv_into)):
            replies.put(message)
    except StillheartError as error:
        replies.put(StillheartError(f"an external gadget may send acquisitions, waveforms and images, but {error}"))
        link.shutdown(socket.SHUT_RDWR)
    except OSError:
        pass  # its exit status tells why


def _taken(replies: Replies, context: Context) -> Items:
    while not replies.empty():
        reply = replies.get()
        if isinstance(reply, Exception):
            raise reply
        if isinstance(reply, mrd.Text):
            context.say(reply.text)
        elif isinstance(reply, Readouts | Waveform | Image):
            yield _in_other_sign(reply, context)


def _in_other_sign(item: Readouts | Waveform | Image, context: Context) -> Readouts | Waveform | Image:
    """A site's gadget gets the scanner's header, so it gets the scanner's sign too."""
    if isinstance(item, Readouts) and context.acquisition.is_conjugated:
        return replace(item, data=item.data.conj())
    return item


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, 2) - 2000, 0))
    return (file.read().decode(errors="replace").strip().splitlines() or ["it ended without a message"])[-1]
