"""Gadgets as a Gadgetron site writes them."""

import os
import subprocess
import time
from pathlib import Path

import gadgetron
import ismrmrd
import numpy as np


def double(connection):
    connection.filter(ismrmrd.Acquisition)
    for acquisition in connection:
        acquisition.data[:] *= float(connection.config.get("gain"))
        connection.send(acquisition)


def broken(connection):
    raise ValueError("out of coffee")


def hangs(connection):
    _leave_a_child(connection)
    time.sleep(600)


def dies(connection):
    _leave_a_child(connection)
    os._exit(3)


def _leave_a_child(connection):
    child = subprocess.Popen(["sleep", "600"], pass_fds=[connection.socket.socket.fileno()])
    Path(connection.config.get("note")).write_text(str(child.pid))


def describe(connection):
    """Notes what it gets, and reconstructs buffers into image arrays."""
    seen = []
    for item in connection:
        if isinstance(item, gadgetron.types.AcquisitionBucket):
            seen.append((len(item.data), len(item.ref), sorted(map(int, item.datastats[0].slice))))
        elif isinstance(item, gadgetron.types.ImageArray):
            seen.append((item.data.shape, [head.repetition for head in item.headers.ravel()]))
            item.data = 2 * item.data
            connection.send(item)
        else:
            (bit,) = item
            seen.append((bit.data.data.shape, bit.ref is not None, tuple(bit.data.sampling.sampling_limits[1])))
            coils = gadgetron.util.cifftn(np.array(bit.data.data), axes=[0, 1, 2])
            data = np.linalg.norm(coils, axis=3, keepdims=True).astype(np.complex64)
            heads = np.empty(data.shape[4:], object)
            for place in np.ndindex(heads.shape):
                heads[place] = ismrmrd.ImageHeader(repetition=place[0], slice=bit.data.headers.item(0).idx.slice)
            connection.send(gadgetron.types.ImageArray(data, heads, []))
    Path(connection.config.get("note")).write_text(repr(seen))
