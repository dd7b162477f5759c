"""The process in which the `external` gadget runs a site's code: `python -m ... DESCRIPTOR MODULE TARGET`."""

import os
import signal
import socket
import sys
import threading


def main(descriptor: str, module: str, target: str) -> None:
    from gadgetron.__main__ import load_target
    from gadgetron.external.connection import Connection

    threading.Thread(target=_exit_with_parent, daemon=True).start()
    handler = load_target({"module": module, "target": target})
    with Connection(socket.socket(fileno=int(descriptor))) as connection:
        handler(connection)


def _exit_with_parent() -> None:
    """The gadgetron package would spin for ever on a closed socket."""
    os.read(sys.stdin.fileno(), 1)
    os.killpg(os.getpid(), signal.SIGKILL)  # it leads a group, with whatever it has started


if __name__ == "__main__":
    main(*sys.argv[1:])
