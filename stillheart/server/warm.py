"""Imported once by the process that workers are forked from, so that each starts with everything loaded."""

import contextlib
import gc
import signal

from stillheart.errors import StillheartError

gc.disable()  # loading makes little garbage, and looking for it takes a fifth of the time

import stillheart.server.worker  # noqa: E402, F401
from stillheart.compute import compile_kernels  # noqa: E402
from stillheart.engine.config.registry import find_gadget, gadget_names  # noqa: E402

# A signal to the whole process group is for the server, which lets running scans finish.
signal.signal(signal.SIGTERM, signal.SIG_IGN)
for name in gadget_names():
    with contextlib.suppress(StillheartError):  # a broken plug-in is reported to the chain that uses it
        find_gadget(name)
compile_kernels()
gc.freeze()  # or a worker's collections would walk through all of this, and copy its pages
