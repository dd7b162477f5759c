"""Gadgetron's serialisation. Its arrays list their fastest axis first, so their shapes here are the reverse."""

import math
import struct

import numpy as np

from stillheart.mrd import limits

BUFFERS, IMAGE_ARRAY, BUCKET = 1023, 1024, 1050
ABSENT, PRESENT = b"\0", b"\1"
SAMPLING = np.dtype([("fov_mm", "<f4", (2, 3)), ("matrix", "<u2", (2, 3)), ("limits", "<u2", (3, 3))], align=True)
"""Encoded, then recon; and along each axis the least, the central and the greatest index."""


def counts(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}Q", *values)


def array_bytes(array: np.ndarray) -> bytes:
    return counts(array.ndim, *array.shape[::-1]) + array.tobytes()


class Cursor:
    """Reads from the start of a message. Raises `struct.error` while not all of it has come."""

    def __init__(self, view: bytes | memoryview) -> None:
        self._view, self.at = view, 2

    def number(self, code: str = "<Q") -> int:
        return int(struct.unpack(code, self.take(struct.calcsize(code)))[0])

    def take(self, size: int) -> bytes | memoryview:
        self.at += limits.at_most("the size of an array in bytes", size, 8 * limits.IMAGE_BYTES)
        if self.at > len(self._view):
            raise struct.error
        return self._view[self.at - size : self.at]

    def array(self, kind: np.dtype[np.generic] | type) -> np.ndarray:
        shape = [self.number() for _ in range(limits.at_most("an array's axis count", self.number(), 16))][::-1]
        return np.frombuffer(self.take(math.prod(shape) * np.dtype(kind).itemsize), kind).reshape(shape)

    def is_present(self) -> bool:
        return bool(self.number("<?"))
