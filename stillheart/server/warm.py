"""Imported once by the process that workers are forked from, so that each starts with everything loaded."""

import contextlib
import gc
import signal

import stillheart.server.worker  # noqa: F401
from stillheart.compute import compile_kernels
from stillheart.engine.config.registry import find_gadget, gadget_names
from stillheart.errors import StillheartError

# A signal to the whole process group is for the server, which lets running scans finish.
signal.signal(signal.SIGTERM, signal.SIG_IGN)
for name in gadget_names():
    with contextlib.suppress(StillheartError):  # a broken plug-in is reported to the chain that uses it
        find_gadget(name)
compile_kernels()
gc.freeze()  # or a worker's collections would walk through all of this, and copy its pages
