"""Bounds on what a client may send, above anything real and checked before memory is allocated."""

from stillheart.errors import StillheartError

MEBIBYTE = 1 << 20
CONFIG_BYTES = MEBIBYTE
TEXT_BYTES = MEBIBYTE
HEADER_BYTES = 16 * MEBIBYTE
READOUT_BYTES = 64 * MEBIBYTE
IMAGE_BYTES = 1024 * MEBIBYTE
COILS = 256
MATRIX_SIDE = 8192
MATRIX_VOXELS = 1 << 29
NESTING = 32
HEADER_NUMBER = 1 << 32


def at_most(what: str, value: int, limit: int) -> int:
    """`value`, or an error that names it and its limit."""
    if value > limit:
        raise StillheartError(f"{what} is {value:,}; the limit is {limit:,}")
    return value
